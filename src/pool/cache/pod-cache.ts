// What this client knows of the pool. The watch and the replies to requests both feed it, in any order, and a pod
// only ever moves to a newer version. It may be behind, so every write that rests on it is guarded.
import { Listeners } from '../../model/async/listeners.js';
import { nextCall } from '../../model/async/time.js';
import { Groups } from '../../model/collections/groups.js';
import { PoolConfigError } from '../../model/errors.js';
import { isNewer, type PodEvent, type PodList } from '../../model/pod-ops.js';
import type { Pod } from '../../model/pod.js';
import type { Scope } from '../../model/scope.js';
import { matches } from '../../model/selector.js';
import { detached } from '../runtime/detached.js';
import { bySeniority, classify, type CachedPod, type ClaimedPod, type PodState } from './cached-pod.js';
import { FreePods } from './free-pods.js';

export interface PodChange {
  readonly uid: string;
  readonly before?: CachedPod;
  /** Absent if the pod is gone. */
  readonly after?: CachedPod;
  /** The last that was seen of the pod, gone or not. */
  readonly pod: Pod;
}

/** `managedFields` is half of a pod's size. */
function slim(pod: Pod): Pod {
  const { managedFields, ...metadata } = pod.metadata;
  return managedFields ? { ...pod, metadata } : pod;
}

/** The cache orders versions as numbers. With any others it would take an old version of a pod for a newer one. */
function expectVersion(version: unknown): void {
  if (typeof version === 'string' && /^\d+$/.test(version)) return;
  throw new PoolConfigError(
    `Expected \`podOps\` to give resource versions that are decimal integers, as strings, and grow with each write, got ` +
      `${JSON.stringify(version)}. podOpsContract() checks an implementation.`,
  );
}

/** What the other folders may read of the cache. */
export type PodView = Readonly<
  Pick<PodCache, 'version' | 'all' | 'get' | 'inState' | 'onChange' | 'catchUp' | 'serverNow'>
>;

export class PodCache {
  /** The resource version up to which the watch has delivered every change. Absent until the first list is in. */
  version?: string;

  readonly #scope: Scope;
  readonly #pods = new Map<string, CachedPod>();
  readonly #byState: Record<PodState, Set<CachedPod>> = {
    ready: new Set(),
    starting: new Set(),
    busy: new Set(),
    terminating: new Set(),
    foreign: new Set(),
  };
  readonly #byKey = new Groups<CachedPod>();
  readonly #free = new FreePods();
  /** The API server's clock less `performance.now()`, as of the last list. */
  #serverOffsetMs?: number;
  /** Pods that a reply has shown to be gone, while the watch may still deliver older versions of them. */
  readonly #gone = new Set<string>();
  /** The pods that were in `#gone` at the last review. The watch should confirm them before the next one. */
  #goneAtReview: string[] = [];
  #isContradicted = false;
  readonly #changes = new Listeners<PodChange>();
  readonly #versions = new Listeners();
  readonly #frees = new Listeners();
  readonly #nextChange = new Groups<() => void>();

  /**
   * Listeners may run in any order, so none may read what another makes of the same change. A part that needs that
   * looks a moment later, as the dispatcher does, or listens to the other part.
   */
  readonly onChange = this.#changes.add;
  /** Calls back when a reservation ends. */
  readonly onUnreserve = this.#frees.add;

  constructor(scope: Scope) {
    this.#scope = scope;
  }

  get freeCount(): number {
    return this.#free.size;
  }

  get(uid: string): CachedPod | undefined {
    return this.#pods.get(uid);
  }

  all(): Iterable<CachedPod> {
    return this.#pods.values();
  }

  inState(state: PodState): ReadonlySet<CachedPod> {
    return this.#byState[state];
  }

  /** The pods claimed under a key, the earliest claim first. */
  withKey(key: string): ClaimedPod[] {
    return (this.#byKey.get(key) as ClaimedPod[]).sort(bySeniority);
  }

  /** Whether the cache knows that the pod has changed or gone since this version. */
  isPast({ metadata }: Pod): boolean {
    return this.get(metadata.uid)?.pod.metadata.resourceVersion !== metadata.resourceVersion;
  }

  /** Waits until the watch has delivered every change up to this version, and says whether it did so in time. */
  async catchUp(version: string, timeoutMs: number, signal: AbortSignal): Promise<boolean> {
    const isCaughtUp = (): boolean => !isNewer(version, this.version ?? '');
    if (isCaughtUp()) return true;
    await nextCall((callback) => this.#versions.add(() => isCaughtUp() && callback()), timeoutMs, signal);
    signal.throwIfAborted();
    return isCaughtUp();
  }

  /** Calls back once, at the pod's next change and after every listener, and returns the way to cancel. */
  onNextChange(uid: string, callback: () => void): () => void {
    this.#nextChange.add(uid, callback);
    return () => this.#nextChange.delete(uid, callback);
  }

  /** Resolves at the pod's next change, after `timeoutMs`, or when the signal aborts, whichever comes first. */
  changed(uid: string, timeoutMs: number, signal: AbortSignal): Promise<unknown> {
    return nextCall((callback) => this.onNextChange(uid, callback), timeoutMs, signal);
  }

  /** A Ready pod that is not reserved, and not one of `except`. */
  pickFree(except?: ReadonlyMap<string, unknown>): CachedPod | undefined {
    const uid = this.#free.pick(except);
    return uid === undefined ? undefined : this.get(uid);
  }

  /** Keeps a pod from being picked, until the callback that this returns is called. */
  reserve(uid: string): () => void {
    this.#free.reserve(uid, +1, this.get(uid));
    return () => {
      this.#free.reserve(uid, -1, this.get(uid));
      this.#frees.notify();
    };
  }

  isReserved(uid: string): boolean {
    return this.#free.isReserved(uid);
  }

  /** The API server's clock in epoch milliseconds, good to about a second. It is this host's if no list gave a time. */
  serverNow(): number {
    return this.#serverOffsetMs === undefined ? Date.now() : performance.now() + this.#serverOffsetMs;
  }

  takeList({ pods, resourceVersion, serverTimeMs }: PodList): void {
    [resourceVersion, ...pods.map(({ metadata }) => metadata.resourceVersion)].forEach(expectVersion);
    if (serverTimeMs !== undefined) this.#serverOffsetMs = serverTimeMs - performance.now();
    // A cluster that was restored from a backup starts again at older versions.
    const rewound = this.version !== undefined && isNewer(this.version, resourceVersion);
    const listed = new Set(pods.map(({ metadata }) => metadata.uid));
    this.#gone.clear();
    this.#isContradicted = false;
    for (const [uid, { pod }] of this.#pods) {
      const cameLater = isNewer(pod.metadata.resourceVersion, resourceVersion) && !rewound;
      if (!listed.has(uid) && !cameLater) this.#move(pod, undefined);
    }
    for (const pod of pods) {
      if (rewound && this.isPast(pod)) this.#store(pod, serverTimeMs);
      else this.#advance(pod, serverTimeMs);
    }
    this.version = resourceVersion;
    this.#versions.notify();
  }

  takeEvent(event: PodEvent): void {
    const version = event.type === 'BOOKMARK' ? event.resourceVersion : event.pod.metadata.resourceVersion;
    if (event.type === 'DELETED') {
      this.#gone.delete(event.pod.metadata.uid);
      // A pod that left the selector may have come back since.
      const known = this.get(event.pod.metadata.uid)?.pod.metadata.resourceVersion;
      if (known !== undefined && !isNewer(known, version)) this.#move(slim(event.pod), undefined);
    } else if (event.type !== 'BOOKMARK') this.#advance(event.pod);
    if (isNewer(version, this.version ?? '')) this.version = version;
    this.#versions.notify();
  }

  /** Takes a pod from the reply to a request, which may be ahead of the watch or behind it. */
  takeReply(pod: Pod): void {
    const { uid, resourceVersion, labels } = pod.metadata;
    const known = this.get(uid)?.pod.metadata.resourceVersion;
    if (!isNewer(resourceVersion, known ?? this.version ?? '')) return;
    if (matches(this.#scope.selector, labels)) this.#advance(pod);
    else this.markGone(uid);
  }

  markGone(uid: string): void {
    const known = this.get(uid);
    if (!known) return;
    this.#gone.add(uid);
    this.#move(known.pod, undefined);
  }

  /** Notes that the API server refused a version but has no newer one, as happens after a restore from backup. */
  markContradicted(): void {
    this.#isContradicted = true;
  }

  /** Runs when a watch ends. The cache is doubtful if replies and the watch disagree, and then needs a new list. */
  review(): 'sound' | 'doubtful' {
    const isUnconfirmed = this.#goneAtReview.some((uid) => this.#gone.has(uid));
    this.#goneAtReview = [...this.#gone];
    return isUnconfirmed || this.#isContradicted ? 'doubtful' : 'sound';
  }

  #advance(pod: Pod, serverTimeMs?: number): void {
    const { uid, resourceVersion } = pod.metadata;
    const known = this.get(uid)?.pod.metadata.resourceVersion;
    if (!this.#gone.has(uid) && isNewer(resourceVersion, known ?? '')) this.#store(pod, serverTimeMs);
  }

  #store(pod: Pod, serverTimeMs: number | undefined): void {
    const cached = { ...classify(pod, this.#scope, serverTimeMs), pod: slim(pod) };
    // A list that was slow to arrive gives a time that is too early, which the time of a later write shows.
    if (this.#serverOffsetMs !== undefined && cached.recordedAtMs !== undefined)
      this.#serverOffsetMs = Math.max(this.#serverOffsetMs, cached.recordedAtMs - performance.now());
    this.#move(cached.pod, cached);
  }

  /** The one place where a pod's local state changes. */
  #move(pod: Pod, after: CachedPod | undefined): void {
    const { uid } = pod.metadata;
    const before = this.get(uid);
    if (before) this.#byState[before.state].delete(before);
    if (before?.claim) this.#byKey.delete(before.claim.key, before);
    if (after) this.#byState[after.state].add(after);
    if (after?.claim) this.#byKey.add(after.claim.key, after);
    if (after) this.#pods.set(uid, after);
    else this.#pods.delete(uid);
    this.#free.update(uid, after);

    const callbacks = this.#nextChange.take(uid);
    const change = { uid, before, after, pod };
    // The change may have come in the reply to one caller's request, but what follows from it is not that caller's.
    detached(() => {
      this.#changes.notify(change);
      callbacks.forEach((callback) => callback());
    });
  }
}
