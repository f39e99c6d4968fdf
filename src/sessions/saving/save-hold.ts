// One run of the user's `save`. It holds the pod as a call does, but it is no use of the session.
import { afterUnref, onAbort } from '../../model/async/time.js';
import { LeaseLostError, type LeaseLostReason } from '../../model/errors.js';
import type { SaveOutcome } from '../../pool/internal/for-sessions.js';
import { CallHold } from '../call-hold.js';
import type { SessionPod } from '../session-pod.js';
import type { Session } from '../session.js';
import type { Shared } from '../shared.js';
import type { Turn } from './turn.js';

export interface SaveResult {
  readonly outcome: SaveOutcome['outcome'];
  /** Why it did not succeed. */
  readonly error?: unknown;
  /** It was told to stop, and has not. */
  readonly isLeftBehind?: boolean;
}

export class SaveHold extends CallHold {
  constructor(shared: Shared, target: SessionPod) {
    super(shared, target, false, false);
  }

  /**
   * Resolves once `save` has settled. One that has been told to stop gets one more turn for that, and then it is left
   * behind. It counts as unfinished whatever it returns, because it may have swallowed the abort.
   */
  async save(save: (session: Session) => unknown, turn: Turn, timeoutMs: number): Promise<SaveResult> {
    this.onEnd(onAbort(turn.lapsed.signal, () => this.#stop('taken-over', 'could not renew its turn')));
    this.onEnd(
      afterUnref(timeoutMs, () => this.#stop('expired', `took over ${timeoutMs} ms (\`saveTimeoutMs\`)`)),
    );
    const settled = await new Promise<SaveResult | undefined>((resolve) => {
      const run = async (): Promise<unknown> => this.loss ?? (await save(this.session));
      onAbort(this.lost.signal, () => afterUnref(turn.ttlMs, () => resolve(undefined)));
      run().then(
        () => resolve({ outcome: 'saved' }),
        (error: unknown) => resolve({ outcome: 'failed', error }),
      );
    });
    this.finish();
    if (!this.loss) return settled!;
    const isSlow = this.loss.reason === 'expired' && !this.podLoss;
    return { outcome: isSlow ? 'failed' : 'stopped', error: this.loss, isLeftBehind: !settled };
  }

  /** A pod that can start no process now may recover, and it has the only copy of the files. */
  protected override giveUp(): void {}

  #stop(reason: LeaseLostReason, why: string): void {
    this.revokeWith(new LeaseLostError(`The save was stopped, because it ${why}.`, { reason }));
  }
}
