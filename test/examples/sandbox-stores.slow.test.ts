// The sandbox example's two stores: a real folder, and a real S3 server.
import { randomBytes } from 'node:crypto';
import { mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { openFolderStore } from '../../examples/sandbox/folder-store.js';
import { openS3Store } from '../../examples/sandbox/s3-store.js';
import { keepWorkspaces, type Store } from '../../examples/sandbox/workspaces.js';
import { readFile, writeFile } from '../../src/exec/index.js';
import { PoolClient, PoolSessions } from '../../src/index.js';
import { InMemoryPodOps } from '../../src/testing/index.js';
import { startS3Server } from './s3-server.js';

const MIB = 1024 * 1024;
const { signal } = new AbortController();
const folder = mkdtempSync(join(tmpdir(), 'workspaces-'));
let s3: Awaited<ReturnType<typeof startS3Server>>;
beforeAll(async () => void (s3 = await startS3Server()));
afterAll(async () => {
  rmSync(folder, { recursive: true, force: true });
  await s3.stop();
});

const kinds = {
  'a folder': {
    open: () => openFolderStore(folder),
    leftovers: async () => readdirSync(join(folder, 'drafts')),
    async broken() {
      const store = await openFolderStore(join(folder, 'unmounted'));
      rmSync(join(folder, 'unmounted'), { recursive: true });
      return store;
    },
  },
  'an S3 bucket': {
    open: async () => openS3Store(s3.bucket, s3.config),
    leftovers: async () => (await s3.client.listMultipartUploads({ Bucket: s3.bucket })).Uploads ?? [],
    broken: async () =>
      openS3Store(s3.bucket, {
        ...s3.config,
        credentials: { ...s3.config.credentials, secretAccessKey: 'wrong' },
      }),
  },
};

const contentOf = async (store: Store, user: string) =>
  Buffer.concat(await (await store.get(user, signal))!.toArray());

function startService(store: Store, maxBytes?: number) {
  const fake = new InMemoryPodOps();
  const where = { namespace: 'sandboxes', selector: { app: 'sandbox' } };
  fake.addPool({ namespace: where.namespace, labels: where.selector, replicas: 2, volumes: ['/workspace'] });
  const pool = new PoolClient({ ...where, podOps: fake });
  const warnings: Error[] = [];
  pool.on('warning', (warning) => warnings.push(warning));
  onTestFinished(() => pool.close({ timeoutMs: 0 }).finally(() => fake.close()));
  return {
    warnings,
    sessions: new PoolSessions(pool, { ...keepWorkspaces(store, maxBytes), saveTimeoutMs: 10_000 }),
  };
}

describe.each(Object.entries(kinds))('%s', (_, { open, leftovers, broken }) => {
  test.each([100, 12 * MIB])('keeps a workspace of %i bytes from one pod to the next', async (bytes) => {
    const box = startService(await open()).sessions.for(`../ann/é ${bytes}`);
    const data = randomBytes(bytes);
    await writeFile(box, '/workspace/data', data);
    await box.end();
    expect((await readFile(box, '/workspace/data', { maxBuffer: 2 * bytes })).equals(data)).toBe(true);
  });

  test.each([100, 12 * MIB])(
    'keeps the earlier archive whole if a save fails after %i bytes',
    async (bytes) => {
      const store = await open();
      await store.put('bob', Readable.from([Buffer.from('earlier')]), signal);
      async function* cutShort() {
        yield randomBytes(bytes);
        throw new Error('The pod has gone.');
      }
      await expect(store.put('bob', Readable.from(cutShort()), signal)).rejects.toThrow('The pod has gone.');
      expect([String(await contentOf(store, 'bob')), await leftovers()]).toEqual(['earlier', []]);
    },
  );

  test('refuses a workspace that is over the limit, however well it compresses', async () => {
    const store = await open();
    const { sessions, warnings } = startService(store, MIB);
    await writeFile(sessions.for('cy'), '/workspace/data', Buffer.alloc(2 * MIB));
    await expect(sessions.end('cy', { timeoutMs: 2000 })).rejects.toMatchObject({ reason: 'saving' });
    await expect.poll(() => warnings[0]?.message).toContain('over 1048576 bytes');
    expect(await store.has('cy')).toBe(false);
  });

  test('knows which users have an archive, and forgets one', async () => {
    const store = await open();
    await store.put('dee', Readable.from([Buffer.from('text')]), signal);
    expect([await store.has('dee'), await store.has('Dee'), await store.get('Dee', signal)]).toEqual([
      true,
      false,
      undefined,
    ]);
    await store.delete('dee');
    await store.delete('dee');
    expect(await store.has('dee')).toBe(false);
  });

  test('that cannot be read fails the call, and does not give it an empty workspace', async () => {
    const { sessions } = startService(await broken());
    await expect(sessions.use('eve', () => 'served')).rejects.toThrow(/ENOENT|signature/);
  });
});
