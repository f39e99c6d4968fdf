// The streams to one pod. Only a few are being opened at a time, and other calls wait for the first free shell.
// A call never gets an idle shell that has not just answered a ping, so a shell that died while idle runs nothing.
import { afterUnref, onAbort, withDeadline } from '../../model/async/time.js';
import type { IdleShells } from './idle-shells.js';
import type { Request } from './requests.js';
import { Shell } from './shell.js';
import type { Stream } from './stream.js';

/** At about 40, containerd 1.6 stalls all of the pod's commands for minutes. */
const MAX_OPENING = 4;
const MAX_IDLE_PER_POD = 8;
/** A ping may take this much longer than the shell took to open. By then a new stream is the quicker way. */
const PING_MARGIN_MS = 200;
const OPEN_AHEAD_MS = 30_000;

/** What a call asks for. */
export interface Wanted {
  /** The container whose idle shells will do. Without it, the call needs a stream of its own. */
  readonly idleIn: string | undefined;
  readonly open: () => Stream;
  /** Makes the ping that an idle shell has to answer first. Default: one with no arguments. */
  readonly ping?: (() => Request) | undefined;
  /** Goes before other calls, and does not wait for its turn to open. */
  readonly isUrgent?: boolean;
}

interface Waiter extends Wanted {
  readonly resolve: (taken: { stream: Stream; wasIdle: boolean }) => void;
}

export class PodShells {
  /** The containers that are known to have no shell. */
  readonly withoutShell = new Set<string>();

  readonly #clientIdle: IdleShells;
  readonly #isStandby: () => boolean;
  /** Each idle shell's container. The shell that has been idle longest comes first. */
  readonly #idle = new Map<Shell, string>();
  readonly #waiters: Waiter[] = [];
  readonly #ahead = new Set<Shell>();
  #opening = 0;
  #isClosed = false;

  constructor(clientIdle: IdleShells, isStandby: () => boolean) {
    this.#clientIdle = clientIdle;
    this.#isStandby = isStandby;
  }

  /** Resolves with a stream, which the caller has to close or to `keep`. */
  async take(wanted: Wanted, signal: AbortSignal): Promise<Stream> {
    for (let goesFirst = wanted.isUrgent; ; goesFirst = true) {
      signal.throwIfAborted();
      const { stream, wasIdle } = await new Promise<Parameters<Waiter['resolve']>[0]>((resolve, reject) => {
        const waiter: Waiter = { ...wanted, resolve: (taken) => (unsubscribe(), resolve(taken)) };
        const unsubscribe = onAbort(signal, () => {
          this.#waiters.splice(this.#waiters.indexOf(waiter), 1);
          reject(signal.reason);
        });
        this.#waiters[goesFirst ? 'unshift' : 'push'](waiter);
        this.#dispatch();
      });
      if (!wasIdle || (await this.#ping(stream as Shell, wanted.ping?.(), signal))) return stream;
    }
  }

  /** Takes back a stream whose call has ended well, and closes it unless another call can use it. */
  keep(stream: Stream, container: string): void {
    if (!(stream instanceof Shell) || !stream.isReusable || this.#isClosed) return stream.close();
    this.#idle.set(stream, container);
    this.#dispatch();
    if (!this.#idle.has(stream)) return;
    stream.onSpent = () => {
      this.#removeIdle(stream);
      stream.close();
    };
    if (this.#idle.size > MAX_IDLE_PER_POD) this.#idle.keys().next().value!.close();
    this.#clientIdle.add(stream, this.#isStandby);
  }

  /** Keeps a new shell that no call has asked for yet. */
  keepAhead(shell: Shell, container: string): void {
    this.#ahead.add(shell);
    const cancel = afterUnref(OPEN_AHEAD_MS, () => shell.close());
    void ping(shell).then(() => {
      cancel();
      this.#ahead.delete(shell);
      this.keep(shell, container);
    });
  }

  /** Closes the shells that have no call, and keeps none from here on. */
  close(): void {
    this.#isClosed = true;
    for (const shell of [...this.#idle.keys(), ...this.#ahead]) shell.close();
  }

  #dispatch(): void {
    const waiters = this.#waiters;
    for (let at = 0; at < waiters.length;) {
      const { idleIn, open, isUrgent, resolve } = waiters[at]!;
      // The latest is taken, so that those that are not needed any more run out of time.
      const [idle] = [...this.#idle].findLast(([, container]) => container === idleIn) ?? [];
      if (idle ?? (isUrgent || this.#opening < MAX_OPENING)) {
        waiters.splice(at, 1);
        resolve({ stream: idle ? this.#removeIdle(idle) : this.#count(open()), wasIdle: idle !== undefined });
      } else if (this.#idle.size > 0) at++;
      else return;
    }
  }

  #count(stream: Stream): Stream {
    this.#opening++;
    void stream.opened.then(() => {
      this.#opening--;
      this.#dispatch();
    });
    return stream;
  }

  #removeIdle(shell: Shell): Shell {
    shell.onSpent = undefined;
    this.#idle.delete(shell);
    this.#clientIdle.delete(shell);
    return shell;
  }

  /** Says whether the shell can take a call, and closes it if not. */
  async #ping(shell: Shell, request: Request | undefined, signal: AbortSignal): Promise<boolean> {
    // Whatever has silenced one connection has probably silenced the others too.
    const late = (): void => [...this.#idle.keys()].forEach((other) => other.close());
    const limits = { timeoutMs: shell.openMs + PING_MARGIN_MS, late, signals: [signal] };
    await withDeadline(limits, () => ping(shell, request)).catch(() => shell.close());
    if (!shell.isReusable) shell.close();
    return shell.isReusable;
  }
}

/** Resolves when the shell has answered or failed. Any output shows that something else is writing to its pipes. */
function ping(shell: Shell, request: Request = ['ping']): Promise<unknown> {
  return shell.call({ request, onOutput: () => shell.close() }).finished.catch(() => shell.close());
}
