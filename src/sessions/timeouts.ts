// Why a call did not get its session in time.
import { messageOf, type PoolExhaustedError } from '../model/errors.js';
import {
  exhaustedError,
  explainFailure,
  type SessionPool,
  type Timeout,
} from '../pool/internal/for-sessions.js';
import type { Directory } from './directory.js';

/** What a key is waiting for. An `answer` is any other that it needs from the API server. */
export type Stage = 'claim' | 'refill' | 'setUp' | 'next start' | 'renewal' | 'answer';

const NOT_READY = 'The session was not ready';

export function timeoutError(
  pool: SessionPool,
  directory: Directory,
  { key, stage, timeout }: { key: string; stage: Stage; timeout: Timeout },
): PoolExhaustedError {
  const [[first], failed] = [directory.withKey(key), directory.failedStarts.get(key)];
  const trouble = directory.readyPod(key)?.renewal?.trouble;
  if (stage === 'renewal' && trouble !== undefined) {
    return exhaustedError('The session was not renewed', timeout.timeoutMs, explainFailure(trouble));
  }
  if (stage === 'next start' && failed) {
    const { count, cause } = failed;
    const why = cause === undefined ? 'on another replica' : `(${messageOf(cause)})`;
    const text = `its last ${count} start(s) failed ${why}, so the next one waits. Check \`setUp\`.`;
    return exhaustedError(NOT_READY, timeout.timeoutMs, { reason: 'rejected', text, cause });
  }
  if (stage === 'setUp' && first && pool.connection.connected) {
    const { namespace, name } = first.pod.metadata;
    const text =
      `${first.claim.tenure?.holder ?? 'another client'} is still setting up pod ${namespace}/${name}. If \`setUp\` takes ` +
      'this long, raise `timeoutMs`. If that process has died, the pod is discarded after its `leaseTtlMs`.';
    return exhaustedError(NOT_READY, timeout.timeoutMs, { reason: 'starting', text });
  }
  return pool.timeoutError(stage === 'renewal' || stage === 'answer' ? 'key' : 'pod', timeout);
}
