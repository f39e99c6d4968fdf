// One try at starting a session: it claims a pod, makes sure that it is the only one for its key, sets it up, and opens
// it to all calls. It belongs to the key. Each step is taken for the oldest call that is waiting then, and the try goes
// on for as long as any is.
//
// Replicas may claim pods for one key at the same time. Each then waits until it knows of every earlier claim, and
// hands its pod back unless all the others are known to be later. Of any two claims, the later one's replica learns of
// the earlier one, so at most one goes on. No clock takes part, and nobody touches a rival's pod.
import { randomUUID } from 'node:crypto';
import { abortable, onAbort } from '../model/async/time.js';
import { LeaseLostError } from '../model/errors.js';
import { isNewer } from '../model/pod-ops.js';
import type { Caller, LeaseState } from '../pool/internal/for-sessions.js';
import { CallHold } from './call-hold.js';
import type { Call } from './call.js';
import type { Directory } from './directory.js';
import type { SessionRecord } from './record.js';
import type { SessionPod } from './session-pod.js';
import type { Shared } from './shared.js';
import type { Stage } from './timeouts.js';

/** Made once, because creating an error for each start would cost a stack trace each time. */
const FORESTALLED = new Error('Another replica has claimed a pod for this session.');
const FIELDS = ['labels', 'annotations'] as const;

export class Start {
  readonly #shared: Shared;
  readonly #directory: Directory;
  readonly #record: SessionRecord;
  readonly #enter: (stage: Stage) => void;
  /** Aborts when the try is no longer wanted. Once `setUp` has begun, the try goes on all the same. */
  readonly #cancel = new AbortController();
  /** The call that the next step is taken for, and that gets its error. */
  #lead: Call;
  /** A claim can be passed from call to call, so it is worth sending until the last of them has to leave. */
  #deadline = -Infinity;
  /** The labels and annotations of the leads that have left, which the claim may have been written with. */
  readonly #outdated = { labels: new Set<string>(), annotations: new Set<string>() };
  /** The lease, while `setUp` runs on its pod. */
  #settingUp?: LeaseState;

  /** `enter` is told what the try is waiting for. */
  constructor(shared: Shared, directory: Directory, key: string, lead: Call, enter: (stage: Stage) => void) {
    this.#enter = enter;
    this.#shared = shared;
    this.#directory = directory;
    this.#record = { key, id: randomUUID(), state: 'starting' };
    this.#lead = lead;
  }

  /** Notes a call that may start a session. */
  add({ deadline }: Call): void {
    this.#deadline = Math.max(this.#deadline, deadline);
  }

  /** Runs after a call has left with an error. `next` is the oldest of those that remain and may start a session. */
  passOn(next: Call | undefined, error: unknown): void {
    if (this.#lead.isWaiting) return;
    // Other calls may be waiting, so `setUp` outlives its caller, but not for ever.
    this.#settingUp?.expireAfter(this.#shared.settings.idleMs);
    this.#settingUp = undefined;
    if (this.#lead.claimed) return;
    if (!next) return this.#cancel.abort(error);
    for (const field of FIELDS) {
      for (const name in this.#lead.request.claimOptions?.[field]) this.#outdated[field].add(name);
    }
    this.#lead = next;
    this.#shared.pool.wake();
  }

  /** It rejects only if the session is ended, which concerns every call. Any other error goes to the lead. */
  async run(): Promise<void> {
    const first = this.#lead;
    let pod: SessionPod | undefined;
    try {
      const held = await this.#claim();
      const expiresAt = performance.now() + this.#shared.settings.maxAgeMs;
      pod = await this.#elect(held, first);
      if (!pod) return;
      await this.#lead.runAsOwn(() => this.#setUp(held, pod!));
      await this.#publish(pod, expiresAt);
    } catch (error) {
      const reason = error instanceof LeaseLostError ? error.reason : undefined;
      if (reason === 'ended' && (!pod || pod.loss?.reason === 'ended')) throw error;
      if (pod || reason === 'expired') this.#directory.failedStarts.note(this.#record, error);
      // A claim that fails may have carried the labels of a call that has left, so the next call gets a try of its own.
      if (error !== FORESTALLED && (pod || this.#lead === first)) this.#lead.reject(error);
    } finally {
      if (pod?.loss) this.#lead.claimed = undefined;
    }
  }

  /** Claims a pod, unless another replica's claim for the key shows up first. */
  async #claim(): Promise<LeaseState> {
    const { pool, settings } = this.#shared;
    const session = this.#record;
    const caller = (): Caller => {
      const { request, context, refused } = this.#lead;
      const claimOptions = { ...request.claimOptions, session };
      return { request: { ...request, claimOptions }, deadline: this.#deadline, context, refused };
    };
    const unsubscribe = this.#directory.onChange(session.key, () => {
      const pods = this.#directory.withKey(session.key);
      if (pods.length > 0 && pods.every(({ record }) => record.id !== session.id))
        this.#cancel.abort(FORESTALLED);
    });
    // Each call has a timer of its own, so the key's place in the queue needs none.
    const request = {
      timeoutMs: Infinity,
      signal: this.#cancel.signal,
      maxHoldMs: settings.maxAgeMs,
      claimOptions: { session },
    };
    const onEmpty = (): void => this.#enter('refill');
    this.#enter('claim');
    const claiming = this.#lead.context.runInAsyncScope(() => pool.acquire(request, { caller, onEmpty }));
    return (await claiming.finally(unsubscribe))!;
  }

  /** Resolves with the pod if it is the key's only one. Otherwise it hands the pod back. */
  async #elect(held: LeaseState, first: Call): Promise<SessionPod | undefined> {
    const { signal } = this.#cancel;
    const own = this.#directory.get(held.claim.uid);
    // A pod with this try's id is one that `validate` has rejected.
    const isHarmless = ({ record, absentAt }: SessionPod): boolean =>
      record.id === this.#record.id || !isNewer(own!.firstVersion, absentAt);
    this.#enter('answer');
    try {
      if (own) await this.#directory.catchUp(own, signal);
      for (let writtenFor = first; writtenFor !== this.#lead;) {
        writtenFor = this.#lead;
        await this.#rewrite(held);
      }
      signal.throwIfAborted();
      if (own && !own.loss && held.isFit && this.#directory.withKey(own.key).every(isHarmless)) {
        own.isOwn = true;
        // A standby pod may have a shell open already, which has to outlive the lease.
        [own.shells, held.shells] = [held.shells, undefined];
        return (this.#lead.claimed = own);
      }
    } catch (error) {
      held.returnUnused();
      throw error;
    }
    held.returnUnused();
    throwIfFinal(held.loss ?? own?.loss);
    return undefined;
  }

  /** Puts the lead's labels and annotations on the pod, in place of those of the calls that have left. */
  async #rewrite(held: LeaseState): Promise<void> {
    const [labels, annotations] = FIELDS.map((field) => {
      const undone = Object.entries(held.claim.restore[field]).filter(([name]) =>
        this.#outdated[field].has(name),
      );
      return { ...Object.fromEntries(undone), ...this.#lead.request.claimOptions?.[field] };
    });
    if (Object.keys({ ...labels, ...annotations }).length === 0) return;
    await held.amend({ labels, annotations, session: this.#record }, this.#cancel.signal);
  }

  /** The lease is renewed meanwhile, so if this process dies the pod is reaped after `leaseTtlMs`. */
  async #setUp(held: LeaseState, pod: SessionPod): Promise<void> {
    const {
      pool,
      settings: { setUp },
    } = this.#shared;
    const lead = this.#lead;
    this.#enter('setUp');
    // The directory sees what happens to the pod. Only the lease knows of its time limits and of the client's closing.
    onAbort(held.lost.signal, () => {
      if (['expired', 'closed'].includes(held.loss!.reason)) pod.abandon('failed', held.loss!.reason);
    });
    held.expireAfter(lead.request.maxHoldMs);
    if (lead.isWaiting) this.#settingUp = held;
    try {
      const hold = setUp && new CallHold(this.#shared, pod, true);
      await hold?.use((session) => abortable(Promise.resolve(setUp!(session)), session.signal));
      if (hold && pod.loss) throw pod.loss;
    } catch (error) {
      if (!lead.isWaiting && !(error instanceof LeaseLostError)) pool.warn(error);
      pod.abandon('failed', 'deleted');
      throw error;
    } finally {
      // The lease ends before the session is published, so that nothing that ends a lease can delete a live session.
      held.stopHolding(pod.loss ? 'discard' : 'detach');
    }
  }

  async #publish(pod: SessionPod, expiresAt: number): Promise<void> {
    this.#enter('answer');
    let failure: { error: unknown } | undefined;
    pod.publish(expiresAt).catch((error: unknown) => {
      failure = { error };
      this.#shared.pool.warn(error);
      pod.abandon('failed', 'deleted');
    });
    // The watch may show the write long before its reply comes.
    while (!pod.renewal && !pod.isOver) await this.#directory.changed(pod.key, Infinity);
    if (failure) throw failure.error;
    if (pod.renewal) this.#shared.events.emit('start', pod.names);
    pod.checkAge();
    throwIfFinal(pod.loss);
  }
}

/** Another pod cures most losses, but not a time limit that is too short, or an `end()`. */
function throwIfFinal(loss: LeaseLostError | undefined): void {
  if (loss && ['expired', 'ended'].includes(loss.reason)) throw loss;
}
