// Commands and files in containers whose folders, owners and pipes are not as a fresh image has them.
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, it } from 'vitest';
import { exec, readFile, writeFile } from '../../src/exec/index.js';
import { failureOf } from '../exec/fixture.js';
import { installProgram, installShell, sandbox, shells, useSandboxes } from './exec-sandboxes.js';

const hold = useSandboxes({
  containers: [
    { ...sandbox, workingDir: '/app' },
    {
      ...sandbox,
      name: 'user',
      workingDir: '/shut',
      securityContext: { runAsUser: 1000, readOnlyRootFilesystem: true },
      volumeMounts: [{ name: 'shared', mountPath: '/shut' }],
    },
    { ...sandbox, name: 'root', volumeMounts: [{ name: 'shared', mountPath: '/shut' }] },
  ],
  volumes: [{ name: 'shared', emptyDir: {} }],
});

it('says what the user may not do, in a working directory that is closed to them too', async () => {
  const { lease } = await hold();
  const options = { container: 'user', timeoutMs: 15_000 };
  const deep = `/shut${`/${'a'.repeat(250)}`.repeat(4)}`;
  await exec(lease, ['mkdir', '-p', deep], { container: 'root' });
  await expect(writeFile(lease, `${deep}/a`, '', options)).rejects.toMatchObject({
    reason: 'permission-denied',
  });

  await exec(lease, ['chmod', '700', '/shut'], { container: 'root' });
  const calls = {
    read: readFile(lease, 'a/b', options),
    write: writeFile(lease, 'a', '', options),
    cwd: exec(lease, ['ls'], { ...options, cwd: 'a' }),
    program: exec(lease, ['/shut/a'], options),
    readOnly: writeFile(lease, '/tmp/a', '', options),
  };
  const reasons = await Promise.all(
    Object.entries(calls).map(async ([name, call]) => `${name}: ${(await failureOf(call)).reason}`),
  );
  expect(reasons).toEqual(Object.keys(calls).map((name) => `${name}: permission-denied`));
});

it("keeps a file's owner and group", async () => {
  const { lease } = await hold();
  await exec(lease, ['sh', '-c', 'touch a b; chown 1000:2000 a b; chmod 4700 a']);
  await writeFile(lease, 'a', 'new');
  await writeFile(lease, 'b', 'new', { mode: 0o600 });
  expect((await exec(lease, ['stat', '-c', '%u:%g %a', '/app/a', '/app/b'])).stdout).toBe(
    '1000:2000 4700\n1000:2000 600\n',
  );
});

it("does not take the loss of the container's working directory for the lack of a shell", async () => {
  const { lease } = await hold();
  await exec(lease, ['rmdir', '/app']);
  for (const call of [() => readFile(lease, '/etc/hosts'), () => exec(lease, ['ls'])]) {
    await expect(call()).rejects.toMatchObject({
      reason: 'unusable',
      message: expect.stringContaining('/app'),
    });
  }
});

// Event loops, such as Python's asyncio, make their output non-blocking, which holds for all who share the pipe.
it.runIf(process.platform === 'linux').each(shells)(
  'has the result of a command that leaves its pipes full and non-blocking, under %s',
  async (shell) => {
    const { lease } = await hold();
    await installShell(lease, shell);
    await installProgram(lease, '/bin/dd', '/gnu/dd');
    const line =
      'cat /dev/zero & sleep 2; kill $!; /gnu/dd oflag=nonblock count=0 status=none; touch /tmp/done; exit 3';
    const hasEnded = exec(lease, ['sh', '-c', 'until [ -e /tmp/done ]; do sleep 0.1; done']);
    const readAgain = hasEnded.then(() => sleep(300));
    const options = { onStdout: () => readAgain, maxBuffer: Infinity, timeoutMs: 20_000 };
    const { exitCode, stdout } = await exec(lease, ['sh', '-c', line], options);
    expect([exitCode, stdout.replaceAll('\0', '')]).toEqual([3, '']);

    async function* stdin() {
      for (;;) yield Buffer.alloc(2 ** 25);
    }
    const leavesInput = ['sh', '-c', '/gnu/dd iflag=nonblock count=0 status=none; sleep 0.5; exit 4'];
    expect(await exec(lease, leavesInput, { stdin: stdin(), timeoutMs: 20_000 })).toMatchObject({
      exitCode: 4,
    });
  },
);
