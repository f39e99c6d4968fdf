import { execFile } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { connect, createServer } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import { expect, it } from 'vitest';
import { createReadStream, exec, readFile, writeFile } from '../../src/exec/index.js';
import type { Lease } from '../../src/index.js';
import { clientOptions } from '../exec/fixture.js';
import { listen } from '../kube/loopback-api.js';
import { processes, sandbox, useSandboxes } from './exec-sandboxes.js';
import { kubeConfig, until } from './harness/api.js';

const MiB = 2 ** 20;
/** Set EXEC_LARGE_ROUNDS=20 for the full test. */
const LARGE_ROUNDS = Number(process.env.EXEC_LARGE_ROUNDS ?? 2);

const hold = useSandboxes({
  securityContext: { runAsUser: 1000 },
  containers: [{ ...sandbox, volumeMounts: [{ name: 'small', mountPath: '/small' }] }],
  volumes: [{ name: 'small', emptyDir: { medium: 'Memory', sizeLimit: '1Mi' } }],
});

const output = async (lease: Lease, ...argv: string[]) => (await exec(lease, argv)).stdout.trim();

it.each([
  [0, 20],
  [1, 20],
  [MiB, 20],
  [64 * MiB, LARGE_ROUNDS],
])('moves %d random bytes in and out whole, %d times', async (size, rounds) => {
  const { lease } = await hold();
  for (let round = 0; round < rounds; round++) {
    const data = randomBytes(size);
    await writeFile(lease, '/tmp/deep/er/file', data);
    expect((await readFile(lease, '/tmp/deep/er/file', { maxBuffer: size })).equals(data)).toBe(true);
  }
  expect(await output(lease, 'stat', '-c', '%s', '/tmp/deep/er/file')).toBe(String(size));
  expect(await output(lease, 'ls', '-A', '/tmp/deep/er')).toBe('file');
});

it('streams 256 MiB each way with under 100 MiB of memory', async () => {
  const { lease, kubeconfig } = await hold();
  const program = [
    '--import',
    'tsx',
    'test/cluster/exec-memory-program.ts',
    lease.namespace,
    String(clientOptions.reuseShells),
  ];
  const env = { ...process.env, KUBECONFIG: kubeconfig };
  const result = JSON.parse((await promisify(execFile)(process.execPath, program, { env })).stdout);
  console.log(`Streaming added ${Math.round(result.addedMiB)} MiB.`);
  expect(result).toMatchObject({ bytes: 256 * MiB, isSame: true });
  expect(result.addedMiB).toBeLessThan(100);
});

it('leaves the old file, and no other, when a transfer is cut', async () => {
  // A relay to the API server that cuts each connection after 4 MiB.
  const { hostname, port } = new URL(kubeConfig.getCurrentCluster()!.server);
  const relay = await listen(
    createServer((client) => {
      const server = connect(Number(port), hostname);
      let bytes = 0;
      for (const [from, to] of [
        [client, server],
        [server, client],
      ] as const) {
        from
          .on('error', () => {})
          .on('close', () => to.destroy())
          .pipe(to);
        from.on('data', (data) => (bytes += data.length) > 4 * MiB && from.destroy());
      }
    }),
  );
  const { lease } = await hold({ server: `https://127.0.0.1:${relay.port}` });
  await writeFile(lease, '/tmp/a/file', 'old');
  await expect(writeFile(lease, '/tmp/a/file', randomBytes(16 * MiB))).rejects.toMatchObject({
    reason: 'disconnected',
  });
  await until('the clean-up', async () => (await output(lease, 'ls', '-A', '/tmp/a')) === 'file', 30_000);

  async function* source(end: () => Promise<void>) {
    yield randomBytes(MiB);
    await end();
  }
  await expect(
    writeFile(
      lease,
      '/tmp/a/file',
      source(() => Promise.reject(new Error('source'))),
    ),
  ).rejects.toThrow(/^source$/);
  await expect(
    writeFile(
      lease,
      '/tmp/a/file',
      source(() => new Promise(() => {})),
      { timeoutMs: 500 },
    ),
  ).rejects.toMatchObject({ reason: 'timeout' });
  expect(await output(lease, 'ls', '-A', '/tmp/a')).toBe('file');
  expect(await readFile(lease, '/tmp/a/file', { encoding: 'utf8' })).toBe('old');

  await exec(lease, ['truncate', '-s', '12M', '/tmp/large']);
  await expect(readFile(lease, '/tmp/large')).rejects.toMatchObject({ reason: 'disconnected' });
});

it('leaves the old file on a full disk, and says what the user may not do', async () => {
  const { lease } = await hold();
  await writeFile(lease, '/small/file', 'old');
  for (const size of [2 * MiB, 32 * MiB]) {
    await expect(writeFile(lease, '/small/file', Buffer.alloc(size))).rejects.toMatchObject({
      reason: 'no-space',
    });
  }
  expect(await output(lease, 'sh', '-c', 'ls -A /small; cat /small/file')).toBe('file\nold');

  await exec(lease, ['sh', '-c', 'mkdir -m 0 /tmp/shut; touch /tmp/secret; chmod 0 /tmp/secret']);
  const calls = [
    () => writeFile(lease, '/bin/new', ''),
    () => writeFile(lease, '/new/file', ''),
    () => writeFile(lease, '/tmp/secret', ''),
    () => readFile(lease, '/tmp/secret'),
    () => readFile(lease, '/tmp/shut/a/b'),
    () => exec(lease, ['ls'], { cwd: '/tmp/shut' }),
  ];
  for (const call of calls) await expect(call()).rejects.toMatchObject({ reason: 'permission-denied' });
});

it('says that the disk is full for a small file too', async () => {
  const { lease } = await hold();
  await writeFile(lease, '/small/most', Buffer.alloc(MiB - 10_000));
  for (const size of [100_000, 10_000]) {
    await expect(writeFile(lease, '/small/rest', Buffer.alloc(size))).rejects.toMatchObject({
      reason: 'no-space',
    });
  }
});

it("keeps a file's mode unless it is given one, and writes through a link", async () => {
  const { lease } = await hold();
  await writeFile(lease, '/tmp/file', 'a', { mode: 0o751 });
  await exec(lease, ['ln', '-s', 'file', '/tmp/link']);
  await writeFile(lease, '/tmp/link', 'bb');
  await writeFile(lease, '/tmp/new', '');
  expect(await output(lease, 'stat', '-c', '%a %s', '/tmp/file', '/tmp/new')).toBe('751 2\n644 0');
});

it('gives a slow reader the whole file, and stops reading for one that leaves', async () => {
  const { lease } = await hold();
  await exec(lease, ['sh', '-c', 'truncate -s 12M /tmp/short; truncate -s 1G /tmp/long']);
  // The end of the data waits in the buffers between the servers, for longer than the 5 s between their pings.
  const slowly = () => {
    const reader = {
      bytes: 0,
      take: ({ length }: { length: number }) => ((reader.bytes += length), sleep(length / 1_000)),
    };
    return reader;
  };
  const [file, command] = [slowly(), slowly()];
  await Promise.all([
    createReadStream(lease, '/tmp/short').forEach(file.take),
    exec(lease, ['cat', '/tmp/short'], { onStdout: command.take }),
  ]);
  expect([file.bytes, command.bytes]).toEqual([12 * MiB, 12 * MiB]);

  const stream = createReadStream(lease, '/tmp/long');
  await stream[Symbol.asyncIterator]().next();
  expect(await processes(lease, 'cat /tmp/long')).toHaveLength(1);
  stream.destroy();
  await until('cat to stop', async () => (await processes(lease, 'cat /tmp/long')).length === 0, 30_000);
});
