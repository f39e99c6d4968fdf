// One call's share of a session's pod. Each call, and `setUp`, has a hold of its own, so whatever stops one of them
// leaves the others on the pod alone.
import { onAbort } from '../model/async/time.js';
import type { LeaseLostError } from '../model/errors.js';
import type { Pod } from '../model/pod.js';
import { Hold } from '../pool/internal/for-sessions.js';
import type { SessionPod } from './session-pod.js';
import type { Session } from './session.js';
import type { Shared } from './shared.js';

export class CallHold extends Hold {
  /** What the work gets. Its methods do not use `this`, so the work may destructure it. */
  readonly session: Session;
  readonly #target: SessionPod;

  constructor({ pool, busy, writes, closed }: Shared, target: SessionPod, isNew: boolean, keepAlive = true) {
    super(pool, target.pod);
    this.#target = target;
    const { name, namespace } = target.pod.metadata;
    this.session = {
      ...{ name, namespace, ip: this.ip, key: target.key, isNew, signal: this.lost.signal, url: this.url },
      get pod() {
        return target.pod;
      },
    };
    void busy.add(this.ended);
    this.grant(this.session, {
      hold: target,
      track: (call) => void writes.add(call),
      giveUp: (cause) => this.giveUp(cause),
    });

    // Work that has been told to stop no longer keeps the session alive, even if it hangs.
    if (keepAlive && target.renewal) this.onEnd(target.renewal.begin());
    this.onEnd(onAbort(target.lost.signal, () => this.revokeWith(target.loss!)));
    this.onEnd(onAbort(closed, () => this.revoke('closed')));
  }

  override get pod(): Pod {
    return this.#target.pod;
  }

  get podLoss(): LeaseLostError | undefined {
    return this.loss === this.#target.loss ? this.loss : undefined;
  }

  /** Runs the work, and ends the hold when that settles. */
  async use<T>(work: (session: Session) => T | Promise<T>, signal?: AbortSignal): Promise<T> {
    try {
      if (this.loss) throw this.loss;
      return await this.run(() => work(this.session), signal);
    } finally {
      this.finish();
    }
  }

  protected giveUp(cause: unknown): void {
    this.#target.abandon('failed', 'unusable', cause);
  }
}
