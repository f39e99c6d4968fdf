// One client's PodOps. A request runs in the cluster's process and its reply in the client's, so a request still
// arrives after its sender aborts, pauses or crashes. The observer sees each write as it lands, even if the reply is lost.
import { onAbort } from '../../src/model/async/time.js';
import type { DeploymentOps, DeploymentRef } from '../../src/model/deployment-ops.js';
import { PodOpsError, statusOf } from '../../src/model/errors.js';
import type { MetadataChange, PodEvent, PodOps, PodQuery, PodRef } from '../../src/model/pod-ops.js';
import type { NewPod, Pod } from '../../src/model/pod.js';
import type { Actor, Stage } from './stage.js';

export const REQUEST_TIMEOUT_MS = 4000;
const MAX_LATENESS_MS = 12_000;

interface Fate {
  /** `Infinity` if it never arrives. */
  readonly outMs: number;
  readonly backMs: number;
  /** What the caller gets in place of the reply, and when. */
  readonly error?: { afterMs: number; status?: number; retryAfterMs?: number };
}

/** Is told what each client writes and learns. */
export interface Observer {
  patched(actor: Actor, before: Pod, after: Pod): void;
  deleted(actor: Actor, before: Pod): void;
  created?(actor: Actor, pod: Pod): void;
  /** The client is sending this patch. It may never land. */
  sending?(actor: Actor, ref: PodRef, change: MetadataChange): void;
  /** The client is sending a delete. It may never land. */
  deleting?(actor: Actor, ref: PodRef): void;
  /** The client has just read this event from its watch. */
  delivered?(actor: Actor, event: PodEvent): void;
  /** The client has just got a 429 for a change of the replicas. */
  scaleThrottled?(actor: Actor): void;
}

export class Network implements PodOps, DeploymentOps {
  /** When the last list was served, by selector. */
  readonly #listedAt = new Map<string, number>();

  constructor(
    private readonly stage: Stage,
    private readonly observer: Observer,
    private readonly actor: Actor,
  ) {}

  list(query: PodQuery, signal?: AbortSignal) {
    return this.#request('list', signal, async () => {
      const list = await this.#connection.list(query);
      this.#listedAt.set(query.labelSelector, this.stage.now);
      return list;
    });
  }

  get(ref: PodRef, signal?: AbortSignal) {
    return this.#request(`get ${ref.name}`, signal, () => this.#connection.get(ref));
  }

  patch(ref: PodRef, change: MetadataChange, signal?: AbortSignal) {
    if (!signal?.aborted) this.observer.sending?.(this.actor, ref, change);
    return this.#request(`patch ${ref.name} at ${change.resourceVersion}`, signal, async () => {
      const before = this.stage.fake.pod(`${ref.namespace}/${ref.name}`);
      const after = await this.#connection.patch(ref, change);
      this.observer.patched(this.actor, before!, after);
      return after;
    });
  }

  delete(ref: PodRef, guard: Parameters<PodOps['delete']>[1], signal?: AbortSignal) {
    if (!signal?.aborted) this.observer.deleting?.(this.actor, ref);
    return this.#request(`delete ${ref.name} at ${guard.resourceVersion}`, signal, async () => {
      const before = this.stage.fake.pod(`${ref.namespace}/${ref.name}`);
      await this.#connection.delete(ref, guard);
      this.observer.deleted(this.actor, before!);
    });
  }

  create(pod: NewPod, signal?: AbortSignal) {
    return this.#request(`create ${pod.metadata.name}`, signal, async () => {
      const created = await this.#connection.create(pod);
      this.observer.created?.(this.actor, created);
      return created;
    });
  }

  getPodTemplate(ref: DeploymentRef, signal?: AbortSignal) {
    return this.#request('get template', signal, () => this.#connection.getPodTemplate(ref));
  }

  getReplicaFailure(query: PodQuery, signal?: AbortSignal) {
    return this.#request('get failure', signal, () => this.#connection.getReplicaFailure(query));
  }

  getReplicas(ref: DeploymentRef, signal?: AbortSignal) {
    return this.#request('get replicas', signal, () => this.#connection.getReplicas(ref));
  }

  async setReplicas(ref: DeploymentRef, change: { from: number; to: number }, signal?: AbortSignal) {
    const what = `scale from ${change.from} to ${change.to}`;
    try {
      return await this.#request(what, signal, () => this.#connection.setReplicas(ref, change));
    } catch (error) {
      if (statusOf(error) === 429) this.observer.scaleThrottled?.(this.actor);
      throw error;
    }
  }

  async *watch(query: PodQuery, version: string, signal: AbortSignal): AsyncGenerator<PodEvent> {
    const { scheduler } = this.stage;
    type Message = { event: PodEvent } | { error: unknown } | 'ended';
    const inTransit: Message[] = [];
    const inbox: Message[] = [];
    let wake = () => {};
    const send = (message: Message) => {
      if (signal.aborted) return;
      inTransit.push(message);
      scheduler.after(this.#latency(), this.actor.process, () => {
        inbox.push(inTransit.shift()!);
        wake();
      });
    };
    const relay = async () => {
      for await (const event of this.#connection.watch(query, version, signal)) send({ event });
    };

    await this.#request(`watch from ${version}`, signal, async () => {
      const { process, machine, oldRelease } = this.actor;
      if (process.crashed) return;
      if (
        oldRelease !== '0.1.0' &&
        (this.#listedAt.get(query.labelSelector) ?? Infinity) <= machine.mustListAfter
      ) {
        throw new PodOpsError(`Timeout: Too large resource version: ${version}, current: 1`, { status: 504 });
      }
      relay().then(
        () => send('ended'),
        (error) => send({ error }),
      );
    });
    const unsubscribe = onAbort(signal, () => wake());
    try {
      for (;;) {
        signal.throwIfAborted();
        const message = inbox.shift();
        if (message === 'ended') return;
        if (!message) await new Promise<void>((resolve) => (wake = resolve));
        else if ('error' in message) throw message.error;
        else {
          this.observer.delivered?.(this.actor, message.event);
          yield message.event;
        }
      }
    } finally {
      unsubscribe();
    }
  }

  get #connection() {
    return this.actor.machine.connection;
  }

  #latency() {
    return this.actor.machine.latencyMs + this.stage.random.duration(30);
  }

  #fate(): Fate {
    const { stage } = this;
    const { random, now } = stage;
    const { machine } = this.actor;
    const normal = { outMs: this.#latency(), backMs: this.#latency() };
    if (now < machine.mutedUntil) return { ...normal, outMs: Infinity };
    if (now >= machine.lossyUntil || random.chance(0.5)) return normal;

    const afterMs = random.duration(500);
    const fates = {
      'request lost': { ...normal, outMs: Infinity, error: { afterMs } },
      'reply lost': { ...normal, error: { afterMs: normal.outMs + afterMs } },
      'request lands late': {
        ...normal,
        outMs: afterMs + random.duration(MAX_LATENESS_MS),
        error: { afterMs },
      },
      'request lands after a 504': {
        ...normal,
        outMs: random.duration(2000),
        error: { afterMs, status: 504 },
      },
      'request throttled': {
        ...normal,
        outMs: Infinity,
        error: { afterMs, status: 429, retryAfterMs: 1000 },
      },
      'request slow': { ...normal, outMs: random.between(100, 5000) },
      'reply slow': { ...normal, backMs: random.between(100, 5000) },
    };
    const [name, fate] = random.pick(Object.entries(fates));
    stage.count(name);
    machine.cutOff(now + REQUEST_TIMEOUT_MS);
    if (fate.outMs < Infinity) machine.trouble(now + fate.outMs);
    return fate;
  }

  #request<T>(what: string, signal: AbortSignal | undefined, serve: () => Promise<T>): Promise<T> {
    const { stage } = this;
    const { process } = this.actor;
    return new Promise((resolve, reject) => {
      signal?.throwIfAborted();
      stage.log(`sends ${what}`);
      const { outMs, backMs, error } = this.#fate();
      const timers: { cancelled: boolean }[] = [];
      let isOver = false;
      const finish = (settle: () => void) => {
        isOver = true;
        timers.forEach((timer) => (timer.cancelled = true));
        unsubscribe();
        settle();
      };
      const finishAfter = (delayMs: number, settle: () => void) => {
        if (!isOver) timers.push(stage.scheduler.after(delayMs, process, () => finish(settle)));
      };
      const answer = (status: number | undefined, settle: () => void) => {
        stage.log(`${process.name}'s ${what}: ${status ?? 'refused'}`);
        if (!error) finishAfter(backMs, settle);
      };

      const unsubscribe = onAbort(signal, () => finish(() => reject(signal!.reason)));
      finishAfter(error?.afterMs ?? REQUEST_TIMEOUT_MS, () =>
        reject(new PodOpsError(`${what} failed`, error)),
      );
      if (outMs === Infinity) return;
      stage.later(outMs, () => {
        serve().then(
          (result) => answer(200, () => resolve(result)),
          (failure) => {
            // Any other error is a bug in the simulation. It is thrown here, because the client would retry and hide it.
            if (!(failure instanceof PodOpsError)) throw failure;
            answer(statusOf(failure), () => reject(failure));
          },
        );
      });
    });
  }
}
