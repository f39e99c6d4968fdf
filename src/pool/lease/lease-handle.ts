// The Lease that a caller gets. Its methods do not use `this`, so a caller may destructure it.
import { after } from '../../model/async/time.js';
import { expectOptions } from '../../model/input/expect.js';
import type { Lease } from '../../model/lease.js';
import type { Claim } from '../claim/claim-record.js';
import type { Basics } from '../config/basics.js';
import { expectTtl } from '../config/options.js';
import { END_PATIENCE_MS } from './claim-writer.js';
import type { Hold } from './hold.js';

export type Ending = 'discarded' | 'returned' | 'detached';

/** What a handle needs of the lease's state. */
interface Held extends Hold {
  readonly claim: Claim;
  readonly waitedMs?: number;
  discard(): Promise<Ending>;
  release(): Promise<Ending>;
  detach(ttlMs?: number): Promise<Ending>;
}

export function createLease(held: Held, { warn, stopped }: Basics): Lease {
  const { name, namespace } = held.pod.metadata;

  /** If the API server refuses the write, only the first call rejects. Once that has resolved, it is a warning. */
  function end(start: () => Promise<Ending>): Promise<Ending> {
    const isFirst = !held.isOver;
    return new Promise((resolve, reject) => {
      let isWaiting = true;
      const cancel = after(END_PATIENCE_MS, stopWaiting);
      function stopWaiting(): void {
        isWaiting = false;
        cancel();
        resolve('discarded');
      }
      const fail = (error: unknown): void => {
        if (isFirst && !stopped.aborted) (isWaiting ? reject : warn)(error);
      };
      void start().then(resolve, fail).then(stopWaiting);
    });
  }

  async function discard(): Promise<void> {
    await end(() => held.discard());
  }

  return {
    name,
    namespace,
    get ip() {
      return held.ip;
    },
    get key() {
      return held.claim.key;
    },
    get pod() {
      return held.pod;
    },
    get waitedMs() {
      return held.waitedMs ?? 0;
    },
    get signal() {
      return held.lost.signal;
    },
    ended: held.ended,
    url: held.url,
    discard,
    async release() {
      return (await end(() => held.release())) === 'returned' ? 'returned' : 'discarded';
    },
    async detach(options = {}) {
      const { ttlMs } = expectOptions('options', options, ['ttlMs']);
      if (ttlMs !== undefined) expectTtl('ttlMs', ttlMs);
      await end(() => held.detach(ttlMs));
    },
    // A throw from here would hide the error of the block that is being left.
    [Symbol.asyncDispose]: () => discard().catch(warn),
  };
}
