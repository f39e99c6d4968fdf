// Runs a caller's work, or `setUp`, on a session's pod. Each run has a signal of its own, so whatever stops one run
// leaves the others on the pod alone.
import { abortable, afterUnref, atMost, onAbort } from '../model/async/time.js';
import { LeaseLostError, messageOf, type LeaseLostReason } from '../model/errors.js';
import {
  detached,
  isDroppedConnection,
  lossError,
  PendingTasks,
  VERDICT_MS,
  type PoolInternals,
} from '../pool/internal.js';
import type { SessionPod } from './session-pod.js';
import { createSession, type Session } from './session.js';

interface Terms {
  readonly isNew: boolean;
  readonly maxHoldMs?: number;
  /** The caller's signal. When it aborts, the run rejects at once. */
  readonly signal?: AbortSignal;
}

export class Runner {
  /** The runs that have neither settled nor been told to stop. */
  readonly running = new PendingTasks();
  /** The runs' calls of `exec` and the file functions. One outlasts its run while its command is being stopped. */
  readonly commands = new PendingTasks();
  readonly #pool: PoolInternals;
  readonly #closed: AbortSignal;

  /** `closed` aborts when running work has to stop. */
  constructor(pool: PoolInternals, closed: AbortSignal) {
    this.#pool = pool;
    this.#closed = closed;
  }

  async run<T>(
    target: SessionPod,
    work: (session: Session) => T | Promise<T>,
    { isNew, maxHoldMs = Infinity, signal }: Terms,
  ): Promise<T> {
    const { podOps, settings } = this.#pool;
    const told = new AbortController();
    const undo: (() => void)[] = [];
    let isOver = false;
    const ended = this.running.add(new Promise<void>((resolve) => undo.push(resolve)));
    const finish = (): void => {
      isOver = true;
      undo.splice(0).forEach((each) => each());
    };
    const tell = (reason: LeaseLostReason, cause?: unknown): void =>
      told.abort(lossError(target.pod, reason, cause));

    if (target.activity) undo.push(target.activity.begin());
    undo.push(
      onAbort(target.lost.signal, () => told.abort(target.lost.signal.reason)),
      onAbort(signal, () => tell('aborted', signal?.reason)),
      onAbort(this.#closed, () => tell('closed')),
      detached(() => afterUnref(maxHoldMs, () => tell('expired'))),
    );
    // Work that has been told to stop no longer keeps the session alive, even if it hangs.
    onAbort(told.signal, finish);
    const shared = {
      lost: target.lost.signal,
      track: (call: Promise<unknown>) => void this.commands.add(call),
    };
    const access = { podOps, container: settings.container, isOver: () => isOver, shared };
    const session = createSession(target, { isNew, signal: told.signal, ended }, access);
    try {
      told.signal.throwIfAborted();
      return await abortable(Promise.resolve(work(session)), signal);
    } catch (error) {
      if (!isOver && isDroppedConnection(error)) await abortable(this.#awaitVerdict(target, ended), signal);
      signal?.throwIfAborted();
      const loss = told.signal.reason as LeaseLostError | undefined;
      if (!loss || loss === error || loss !== target.lost.signal.reason) throw error;
      const message = `${loss.message} The work failed with: ${messageOf(error)}`;
      throw new LeaseLostError(message, { reason: loss.reason, cause: error });
    } finally {
      finish();
    }
  }

  /** A dying pod drops its connections before the watch shows the loss, so this waits a little for that news. */
  #awaitVerdict({ pod }: SessionPod, ended: Promise<void>): Promise<void> {
    const { writer, stopped } = this.#pool;
    writer.refresh(pod, stopped).catch(() => {});
    return atMost(VERDICT_MS, ended);
  }
}
