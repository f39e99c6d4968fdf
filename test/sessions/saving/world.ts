// Replicas that keep each key's workspace in one store, in fake time. A workspace is one file, because `pack` compresses
// on another thread, which no fake clock controls.
import { readFile, writeFile } from '../../../src/exec/index.js';
import type { PoolOptions, PoolSessionsOptions, Session } from '../../../src/index.js';
import { clientOptions } from '../../exec/fixture.js';
import { pass } from '../../pool/world.js';
import { createService, MINUTE, settle, sleep } from '../world.js';

export const SAVE_TIMEOUT = 5 * MINUTE;
export const STORE_IS_DOWN = new Error('The store is down.');

interface Run {
  readonly replica: number;
  readonly key: string;
  readonly pod: string;
  readonly at: number;
  readonly signal: AbortSignal;
  isOver: boolean;
}

export function createSavingService(pool: Parameters<typeof createService>[0] = {}) {
  const service = createService({ volumes: ['/workspace'], ...pool });
  const archives = new Map<string, Buffer>();
  /** Each call of `save`, and each event of every replica. */
  const [runs, events] = [[] as Run[], [] as [name: string, event: any][]];
  const store = { isDown: false, putMs: 0, archives };
  let count = 0;

  async function put(session: Session) {
    const { putMs } = store;
    const archive = await readFile(session, '/workspace/notes');
    if (putMs === Infinity) await new Promise(() => {});
    if (putMs > 0) await sleep(putMs);
    session.signal.throwIfAborted();
    if (store.isDown) throw STORE_IS_DOWN;
    archives.set(session.key, archive);
  }

  async function replica(options: PoolSessionsOptions = {}, poolOptions: Partial<PoolOptions> = {}) {
    const index = count++;
    const save = (session: Session) => {
      const { key, name, signal } = session;
      const run = { replica: index, key, pod: name, at: performance.now(), signal, isOver: false };
      runs.push(run);
      return put(session).finally(() => (run.isOver = true));
    };
    const setUp = (session: Session) =>
      archives.has(session.key) && writeFile(session, '/workspace/notes', archives.get(session.key)!);
    const started = await service.replica({ setUp, save, ...options }, { ...clientOptions, ...poolOptions });
    const { sessions } = started;
    for (const name of ['start', 'save', 'end'] as const)
      sessions.on(name, (event) => events.push([name, event]));
    return {
      ...started,
      /** Resolves with the pod's name. */
      write: (text: string, key = 'ann') =>
        settle(
          sessions.use(key, (session) =>
            writeFile(session, '/workspace/notes', text).then(() => session.name),
          ),
        ),
      read: (key = 'ann', useOptions = {}) =>
        readFile(sessions.for(key, useOptions), '/workspace/notes').then(String),
    };
  }

  const replicas = async (options: PoolSessionsOptions = {}) =>
    [await replica(options), await replica(options), await replica(options)] as const;
  const recordOf = (name: string) => service.claimOf(name).tenure.session;
  const named = (wanted: string) => events.flatMap(([name, event]) => (name === wanted ? [event] : []));
  return { ...service, replica, replicas, store, runs, named, recordOf };
}

/** Moves time until the condition holds, and returns how long that took. */
export async function until(isMet: () => unknown, limitMs: number, stepMs = 50) {
  for (let spentMs = 0; spentMs <= limitMs; spentMs += stepMs) {
    if (isMet()) return spentMs;
    await pass(stepMs);
  }
  throw new Error(`Not met after ${limitMs} ms: ${isMet}`);
}
