// Every session in the pool, by key, whichever replica started it. It follows the pod cache, so it may be behind the
// API server, and it forgets a session as soon as the cache does.
import { abortable, after } from '../model/async/time.js';
import type { LeaseLostReason } from '../model/errors.js';
import type { Pod } from '../model/pod.js';
import {
  detached,
  isClaimed,
  limitRequests,
  lossOf,
  readClaim,
  type CachedPod,
  type PendingTasks,
  type PoolInternals,
} from '../pool/internal.js';
import { Groups } from './groups.js';
import { readSession } from './record.js';
import { SessionPod, type PodDeps } from './session-pod.js';

const RENEWALS_AT_ONCE = 48;
/** A watch that has not delivered a write in one to two times this long is behind, and a list is made in its place. */
const WATCH_PATIENCE_MS = 1000;

export class Directory {
  readonly #pool: PoolInternals;
  readonly #podDeps: PodDeps;
  readonly #byUid = new Map<string, SessionPod>();
  readonly #byKey = new Groups<SessionPod>();
  readonly #listeners = new Groups<() => void>();
  readonly #unsubscribe: () => void;

  constructor(pool: PoolInternals, writes: PendingTasks) {
    const { cache, stopped } = pool;
    this.#pool = pool;
    this.#podDeps = { pool, writes, renewals: limitRequests(RENEWALS_AT_ONCE, stopped), notify: this.notify };
    // The cache calls its listeners before it advances `version`, so a claim that is new here is later than that.
    this.#unsubscribe = cache.onChange(({ uid, after, pod }) =>
      this.#observe(uid, after, pod, cache.version),
    );
    detached(() => {
      for (const cached of cache.all()) this.#observe(cached.pod.metadata.uid, cached, cached.pod);
    });
  }

  get(uid: string): SessionPod | undefined {
    return this.#byUid.get(uid);
  }

  all(): SessionPod[] {
    return [...this.#byUid.values()];
  }

  /** The pods that hold a key or are competing for it, in the order in which they were seen. */
  withKey(key: string): SessionPod[] {
    return this.#byKey.get(key).filter(({ isGone }) => !isGone);
  }

  /** Calls back at each change to a key's pods. Returns the way to unsubscribe. */
  onChange(key: string, listener: () => void): () => void {
    this.#listeners.add(key, listener);
    return () => this.#listeners.delete(key, listener);
  }

  readonly notify = (key: string): void => this.#listeners.get(key).forEach((listener) => listener());

  /** Resolves with `true` at the key's next change, or with `false` after `timeoutMs`. */
  changed(key: string, timeoutMs: number, signal: AbortSignal): Promise<boolean> {
    const undo: (() => void)[] = [];
    const change = new Promise<boolean>((resolve) => {
      undo.push(this.onChange(key, () => resolve(true)));
      undo.push(after(timeoutMs, () => resolve(false)));
    });
    return abortable(change, signal).finally(() => undo.forEach((each) => each()));
  }

  /** Brings one key up to date with a list, which callers who ask together share. */
  async lookUp(key: string, signal: AbortSignal): Promise<void> {
    const { cache, lister, retrier } = this.#pool;
    const claimed = await retrier.run(() => lister.all(signal), signal);
    const listed = claimed.filter(({ claim }) => claim.tenure?.session?.key === key);
    for (const { pod } of listed) cache.takeReply(pod);
    const missing = this.withKey(key).filter(
      (each) => !listed.some(({ claim }) => claim.uid === each.claim.uid),
    );
    await this.refresh(missing, signal);
  }

  /** Reads these pods from the API server, in case the watch is behind. */
  async refresh(pods: readonly SessionPod[], signal: AbortSignal): Promise<void> {
    const { writer, retrier } = this.#pool;
    await Promise.all(pods.map(({ pod }) => retrier.run(() => writer.refresh(pod, signal), signal)));
  }

  /** Resolves once every claim for the pod's key that was made before the pod's own is known. */
  async catchUp({ key, firstVersion }: SessionPod, signal: AbortSignal): Promise<void> {
    // The delay is random, so that two rivals whose watches are both behind do not keep yielding to each other.
    const patienceMs = WATCH_PATIENCE_MS * (1 + Math.random());
    if (!(await this.#pool.cache.catchUp(firstVersion, patienceMs, signal))) await this.lookUp(key, signal);
  }

  close(): void {
    this.#unsubscribe();
    for (const each of this.#byUid.values()) each.stop();
  }

  #observe(uid: string, latest: CachedPod | undefined, pod: Pod, absentAt = ''): void {
    const record = readSession(latest?.claim);
    let known = this.#byUid.get(uid);
    if (known && (known.claim.token !== latest?.claim?.token || known.record.id !== record?.id)) {
      this.#byUid.delete(uid);
      this.#byKey.delete(known.key, known);
      known.pod = pod;
      known.revoke(this.#reasonFor(known, latest, pod));
      this.notify(known.key);
      known = undefined;
    }
    if (!record || !isClaimed(latest)) return;
    if (!known) {
      known = new SessionPod(this.#podDeps, latest, record, absentAt);
      this.#byUid.set(uid, known);
      this.#byKey.add(known.key, known);
    }
    known.update(latest, record);
    this.notify(known.key);
  }

  /** Why a pod no longer carries its session. The last that was seen of it may hold a mark that the watch skipped. */
  #reasonFor({ claim }: SessionPod, latest: CachedPod | undefined, pod: Pod): LeaseLostReason {
    const last = readClaim(pod);
    const record = typeof last === 'object' && last.token === claim.token ? readSession(last) : undefined;
    if (record?.state === 'ended' && record.reason !== 'failed') return record.reason;
    return lossOf(claim, latest, pod, this.#pool.settings.container) ?? 'taken-over';
  }
}
