// Every session in the pool, by key, whichever replica started it. It follows the pod cache, so it may be behind the
// API server, and it forgets a session as soon as the cache does.
import { nextCall } from '../model/async/time.js';
import { Groups } from '../model/collections/groups.js';
import type { Pod } from '../model/pod.js';
import { readClaim } from '../pool/claim/claim-record.js';
import { isClaimed, lossOf, type CachedPod } from '../pool/internal/for-sessions.js';
import { detached } from '../pool/runtime/detached.js';
import { FailedStarts } from './failed-starts.js';
import { lossIn, readSession } from './record.js';
import { Saver } from './saving/saver.js';
import { warnIfUnsaved } from './saving/unsaved.js';
import { SessionPod } from './session-pod.js';
import type { Shared } from './shared.js';

/** A watch that has not delivered a write in one to two times this long is behind, and a list is made in its place. */
const WATCH_PATIENCE_MS = 1000;

export class Directory {
  readonly failedStarts = new FailedStarts();

  readonly #shared: Shared;
  readonly #byUid = new Map<string, SessionPod>();
  readonly #byKey = new Groups<SessionPod>();
  readonly #savers = new WeakMap<SessionPod, Saver>();
  readonly #listeners = new Groups<() => void>();
  readonly #unsubscribe: () => void;

  constructor(shared: Shared) {
    const { pods } = shared.pool;
    this.#shared = shared;
    // The cache calls its listeners before it advances `version`, so a claim that is new here is later than that.
    this.#unsubscribe = pods.onChange(({ after, pod }) => this.#observe(after, pod, pods.version));
    detached(() => {
      for (const cached of pods.all()) this.#observe(cached, cached.pod);
    });
  }

  get(uid: string): SessionPod | undefined {
    return this.#byUid.get(uid);
  }

  /** A pod has a saver if its session began with a `save`, from when that is ready. */
  saverOf(pod: SessionPod): Saver | undefined {
    return this.#savers.get(pod);
  }

  all(): SessionPod[] {
    return [...this.#byUid.values()];
  }

  /** The pods that hold a key or are competing for it, in the order in which they were seen. */
  withKey(key: string): SessionPod[] {
    const pods = this.#byKey.get(key).filter(({ isGone }) => !isGone);
    pods.forEach((pod) => pod.checkAge());
    return pods;
  }

  /** The pod of the key's session, if that is ready. */
  readyPod(key: string): SessionPod | undefined {
    return this.withKey(key).findLast(({ renewal, loss }) => renewal && !loss);
  }

  /** Calls back at each change to a key's pods. Returns the way to unsubscribe. */
  onChange(key: string, listener: () => void): () => void {
    this.#listeners.add(key, listener);
    return () => this.#listeners.delete(key, listener);
  }

  notify(key: string): void {
    this.#listeners.get(key).forEach((listener) => listener());
  }

  /** Resolves with `true` at the key's next change, or with `false` after `timeoutMs` or when the signal aborts. */
  changed(key: string, timeoutMs: number, signal?: AbortSignal): Promise<boolean> {
    return nextCall((listener) => this.onChange(key, listener), Math.ceil(timeoutMs), signal);
  }

  /** Brings one key up to date with a list, which callers who ask together share. */
  lookUp(key: string, signal: AbortSignal): Promise<void> {
    return this.#shared.pool.lookUp(key, () => this.withKey(key).map(({ pod }) => pod), signal);
  }

  /** Resolves once every claim for the pod's key that was made before the pod's own is known. */
  async catchUp({ key, firstVersion }: SessionPod, signal: AbortSignal): Promise<void> {
    // The delay is random, so that two rivals whose watches are both behind do not keep yielding to each other.
    const patienceMs = WATCH_PATIENCE_MS * (1 + Math.random());
    if (!(await this.#shared.pool.pods.catchUp(firstVersion, patienceMs, signal)))
      await this.lookUp(key, signal);
  }

  close(): void {
    this.#unsubscribe();
    this.failedStarts.clear();
    for (const each of this.#byUid.values()) each.letGo();
  }

  #observe(latest: CachedPod | undefined, pod: Pod, absentAt = ''): void {
    const { uid } = pod.metadata;
    const record = readSession(latest?.claim);
    const former = this.#byUid.get(uid);
    if (former && (former.claim.token !== latest?.claim?.token || former.record.id !== record?.id)) {
      this.#remove(former, latest, pod);
    }
    if (!record || !isClaimed(latest)) return;
    // A pod that goes on to its last save keeps its place among the claims for its key.
    const seen =
      former && record.save?.reason ? former : { firstVersion: pod.metadata.resourceVersion, absentAt };
    const known = this.#byUid.get(uid) ?? this.#add(new SessionPod(this.#shared, latest, record, seen));
    const wasStarting = known.record.state === 'starting';
    known.update(latest, record);
    if (record.save && !known.isOver) {
      if (!this.#savers.has(known)) this.#savers.set(known, new Saver(this.#shared, known, record.save));
      this.saverOf(known)!.update(record.save);
    }
    if (wasStarting) this.#noteStart(known);
    this.notify(known.key);
  }

  #add(pod: SessionPod): SessionPod {
    this.#byUid.set(pod.claim.uid, pod);
    this.#byKey.add(pod.key, pod);
    pod.onEnd(() => this.notify(pod.key));
    return pod;
  }

  /** The last that was seen of a pod that no longer carries its session may hold a mark that the watch skipped. */
  #remove(known: SessionPod, latest: CachedPod | undefined, pod: Pod): void {
    const { claim, key } = known;
    const last = readClaim(pod);
    const record = typeof last === 'object' && last.token === claim.token ? readSession(last) : undefined;
    this.#byUid.delete(claim.uid);
    this.#byKey.delete(key, known);
    known.see(pod);
    known.revoke(
      lossIn(record) ?? lossOf(claim, latest, pod, this.#shared.pool.settings.container) ?? 'taken-over',
    );
    this.notify(key);
    if (record && !isClaimed(latest))
      warnIfUnsaved(this.#shared, known, record, this.saverOf(known)?.failure);
  }

  #noteStart({ record, loss }: SessionPod): void {
    if (record.state === 'ended' && record.reason === 'failed') this.failedStarts.note(record);
    else if (record.state === 'ready' && !loss) this.failedStarts.forget(record.key);
  }
}
