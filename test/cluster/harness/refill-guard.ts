// After an API server restart, a ReplicaSet can create pods before its own watch is back. If they are claimed before it
// sees them, it waits for them and creates no more. This applies an operator's cure: a rollout, to a new ReplicaSet.
import { setTimeout as sleep } from 'node:timers/promises';
import { listPods } from './api.js';
import { rollOut } from './pools.js';

const EMPTY_LOOKS = 10;

/** Acts only when the server itself shows no idle pod, starting or Ready, so it cannot cover for a stuck client. */
export function guardRefill(namespace: string) {
  let isStopped = false;
  const guard = { restarts: 0, [Symbol.dispose]: () => void (isStopped = true) };
  void (async () => {
    for (let emptyLooks = 0; !isStopped; await sleep(1000)) {
      const idle = await listPods(namespace, 'status=ready').catch(() => undefined);
      emptyLooks = idle?.length === 0 ? emptyLooks + 1 : 0;
      if (emptyLooks < EMPTY_LOOKS || isStopped) continue;
      emptyLooks = 0;
      guard.restarts++;
      await rollOut(namespace).catch(() => {});
    }
  })();
  return guard;
}
