// Why a call did not get its session in time.
import { messageOf, type PoolExhaustedError } from '../model/errors.js';
import {
  exhaustedError,
  explainFailure,
  type Explanation,
  type SessionPool,
  type Timeout,
} from '../pool/internal/for-sessions.js';
import type { Directory } from './directory.js';

/** What a key is waiting for. An `answer` is any other that it needs from the API server. */
export type Stage = 'claim' | 'refill' | 'setUp' | 'next start' | 'renewal' | 'answer';

const NOT_READY = 'The session was not ready';

/** Explains a wait for a key whose pod is in its last save. */
function explainSaving(pool: SessionPool, directory: Directory, key: string): Explanation | undefined {
  const pod = directory.withKey(key).find(({ record }) => record.state === 'saving');
  if (!pod || !pool.connection.connected) return undefined;
  const cause = directory.saverOf(pod)?.failure;
  const text =
    `the last save of ${pod.description} has not succeeded yet. ` +
    (cause === undefined
      ? 'If `save` takes this long, raise `timeoutMs`. If no replica with `save` is running, start one.'
      : `The latest try here failed: ${messageOf(cause)}`);
  return { reason: 'saving', text, cause };
}

export function endTimeoutError(
  pool: SessionPool,
  directory: Directory,
  { key, timeout }: { key: string; timeout: Timeout },
): PoolExhaustedError {
  const saving = explainSaving(pool, directory, key);
  if (saving) return exhaustedError("The session's pod was not deleted", timeout.timeoutMs, saving);
  return pool.timeoutError('key', timeout, 'The session was not ended');
}

export function timeoutError(
  pool: SessionPool,
  directory: Directory,
  { key, stage, timeout }: { key: string; stage: Stage; timeout: Timeout },
): PoolExhaustedError {
  const [[first], failed] = [directory.withKey(key), directory.failedStarts.get(key)];
  const saving = explainSaving(pool, directory, key);
  if (saving) return exhaustedError(NOT_READY, timeout.timeoutMs, saving);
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
