// Why a caller got no pod, in words that say what to do about it.
import { messageOf, PoolExhaustedError, PoolQueueFullError } from '../../../model/errors.js';
import { isWarm } from '../../../model/pod-health.js';
import { isUnderWay } from '../../../model/pod-outlook.js';
import type { Pod } from '../../../model/pod.js';
import type { CacheLayer } from '../../cache/layer.js';
import type { PodCache } from '../../cache/pod-cache.js';
import type { Settings } from '../../config/options.js';
import { isNonRetryable } from '../../runtime/retry.js';
import type { Claimer } from '../claiming/claimer.js';
import type { Contention } from '../claiming/contention.js';
import type { Refusals } from '../claiming/refusals.js';
import type { Overflow } from '../overflow/overflow.js';
import type { Validator } from '../validator.js';
import type { Waiters } from '../waiters.js';
import { describeOutlook, type Explanation } from './holdups.js';
import type { ReplicaFailure } from './replica-failure.js';

/** The parts whose state explains why a caller got no pod. */
export interface DiagnosisSources extends CacheLayer {
  readonly waiters: Waiters;
  readonly claimer: Claimer;
  readonly refusals: Refusals;
  readonly validator: Validator;
  readonly contention: Contention;
  readonly replicaFailure: ReplicaFailure;
  readonly overflow: Overflow | undefined;
}

const SLOW_MS = 1000;

function unreachable(cause: unknown): Explanation {
  const detail = cause === undefined ? 'it has not answered in that time' : messageOf(cause);
  return { reason: 'unreachable', text: `the Kubernetes API cannot be reached (${detail}).`, cause };
}

function checkCommand({ query: { namespace, labelSelector } }: Settings): string {
  return `\`npx kube-idle-pool check -n ${namespace} -l '${labelSelector}'\``;
}

function waysOut({ overflow }: DiagnosisSources): string {
  if (!overflow)
    return 'Add replicas, run a `PoolAutoscaler`, or set `overflow` to start a pod when the pool is empty.';
  return `${overflow.starting} overflow pod(s) are starting. Add replicas, raise \`overflow.maxStarting\`, or wait longer.`;
}

/** The pool's own, and the overflow pods that no caller has. */
function bootingPods(cache: PodCache): Pod[] {
  const overflowing = [...cache.inState('busy')].filter(({ claim }) => claim?.tenure?.unassigned);
  return [...cache.inState('starting'), ...overflowing].map(({ pod }) => pod);
}

/** Names the pod that is furthest from coming. An ordinary wait, such as for a node, counts only if no pod is booting. */
function explainUnready(sources: DiagnosisSources): Explanation | undefined {
  const pods = bootingPods(sources.cache)
    .filter((pod) => !isWarm(pod))
    .map((pod) => ({ pod, outlook: sources.boots.outlookOf(pod) }))
    .sort((a, b) => b.outlook.waitedMs - a.outlook.waitedMs);
  const worst =
    pods.find(({ outlook }) => outlook.verdict === 'stuck' && !isUnderWay(outlook)) ??
    pods.find(({ outlook }) => outlook.verdict !== 'on-time') ??
    (pods.some(({ outlook }) => ['booting', 'not-created'].includes(outlook.reason)) ? undefined : pods[0]);
  if (!worst) return undefined;
  const { reason, text } = describeOutlook(worst.pod, worst.outlook);
  const maySimplyBeSlow = worst.outlook.isComing && worst.outlook.reason === 'booting';
  return { reason, text: maySimplyBeSlow ? `${text} Otherwise: ${waysOut(sources)}` : text };
}

/** For a pool that has no idle pod at all, not even a booting one. */
function explainNoRefill(sources: DiagnosisSources): Explanation {
  const { cache, settings, replicaFailure } = sources;
  const { label, ready } = settings.state;
  const [busy, foreign] = [cache.inState('busy').size, cache.inState('foreign').size];
  const reason = busy > 0 ? 'taken' : 'no-pods';
  const likely =
    'If the Deployment has replicas, a quota or an admission policy may be refusing its pods: ' +
    `\`kubectl describe replicaset -n ${settings.namespace}\` shows that.`;
  if (replicaFailure.message)
    return { reason, text: `the ReplicaSet cannot create pods (${replicaFailure.message}).` };
  if (busy > 0) {
    const others = `Otherwise check that ${label}=${ready} is in its selector, with ${checkCommand(settings)}.`;
    const fact = `all ${busy} pod(s) are taken, and no replacement is starting.`;
    return { reason, text: `${fact} ${likely} ${others} ${waysOut(sources)}` };
  }
  if (cache.inState('terminating').size > 0) {
    return {
      reason,
      text: `every pod is being deleted, has failed or is marked for a scale-down. ${likely}`,
    };
  }
  if (foreign > 0) {
    const fix = "Add it to the Deployment's selector and template, or set `state`.";
    return { reason, text: `${foreign} pod(s) match the selector, but none has ${label}=${ready}. ${fix}` };
  }
  const typo = `Check the selector and the namespace for a typo: ${checkCommand(settings)} lists what is there.`;
  return { reason, text: `no pod matches the selector. ${typo} ${likely}` };
}

function explainPods(sources: DiagnosisSources, since: number): Explanation {
  const { cache, contention, refusals, replicaFailure } = sources;
  const unready = explainUnready(sources);
  if (unready) return unready;
  const coming = bootingPods(cache).length + cache.inState('ready').size;
  if (refusals.example !== undefined && cache.inState('starting').size === 0) {
    const text = `the API server refuses claims on the pods that are left. ${messageOf(refusals.example)}`;
    return { reason: 'refused', text, cause: refusals.example };
  }
  if (contention.lastTakenAt >= since && !replicaFailure.message) {
    const text = `all were taken by other clients, and ${coming} are starting. ${waysOut(sources)}`;
    return { reason: 'taken', text };
  }
  if (coming === 0) return explainNoRefill(sources);
  return { reason: 'starting', text: `${coming} pod(s) are still starting. ${waysOut(sources)}` };
}

function slowWrites({ claimer: { lastWriteMs } }: DiagnosisSources): string {
  if (lastWriteMs < 2 * SLOW_MS) return '';
  return ` The last write to a pod took ${Math.round(lastWriteMs / 1000)} s, so check the admission webhooks.`;
}

/** A wait that has run out of time. */
export interface Timeout {
  readonly timeoutMs: number;
  /** When the caller began to wait, by `performance.now()`. */
  readonly since: number;
}

export function explainNoPod(sources: DiagnosisSources, { timeoutMs, since }: Timeout): Explanation {
  const { settings, reflector, cache, waiters, claimer, retrier, overflow } = sources;
  if (!reflector.connected) return unreachable(reflector.failure);

  const { isBackingOff, rejections, lastRejection, running } = sources.validator;
  if (lastRejection && rejections > 0 && (isBackingOff || lastRejection.at >= since)) {
    const { cause } = lastRejection;
    const detail = cause === undefined ? '' : ` (${messageOf(cause)})`;
    return {
      reason: 'rejected',
      text: `\`validate\` rejected the last ${rejections} pod(s)${detail}. Check it.`,
      cause,
    };
  }
  // If the pool is empty, an attempt that is under way is another caller's, and matters only if it is slow.
  const isToBlame = (sentAt = Infinity): boolean =>
    performance.now() - sentAt >= (waiters.isStarved ? SLOW_MS : 0);
  const [[checkedAt], [claim]] = [running.values(), claimer.inFlight];
  if (isToBlame(checkedAt)) {
    return { reason: 'rejected', text: '`validate` has not answered. Make it quicker, or wait longer.' };
  }
  if (claimer.lastWriteMs >= settings.leaseTtlMs) {
    const text = `a claim is over before it is answered. Raise \`leaseTtlMs\`.${slowWrites(sources)}`;
    return { reason: 'unreachable', text };
  }
  if (timeoutMs < 1 && cache.freeCount > 0) {
    const fix = 'To avoid waiting for a refill, call tryAcquire() with no timeout.';
    return { reason: 'unreachable', text: `a claim takes a round trip to the API server. ${fix}` };
  }
  const failure = retrier.failureSince(since);
  if (failure !== undefined && claim) return unreachable(failure);
  if (failure !== undefined && cache.freeCount > 0) return explainFailure(failure);
  if (isToBlame(claim?.sentAt)) {
    const text =
      'the Kubernetes API has not answered a claim in that time. A slow admission webhook can cause that.';
    return { reason: 'unreachable', text };
  }
  const explanation = explainPods(sources, since);
  const stall = overflow?.stall === undefined ? '' : ` Overflow has stopped: ${overflow.stall}`;
  return { ...explanation, text: explanation.text + stall + slowWrites(sources) };
}

/** An API server that refuses a request has been reached. */
export function explainFailure(cause: unknown): Explanation {
  if (!isNonRetryable(cause)) return unreachable(cause);
  return { reason: 'refused', text: `the API server refuses a request. ${messageOf(cause)}`, cause };
}

/** For a caller that was waiting for an answer about its key, and not for a pod. */
export function explainNoAnswer({ retrier, reflector }: CacheLayer, { since }: Timeout): Explanation {
  return unreachable(retrier.failureSince(since) ?? reflector.failure);
}

/** `missed` says what did not happen in time, such as "The session was not ended". */
export function exhaustedError(
  missed: string,
  timeoutMs: number,
  { reason, text, cause }: Explanation,
): PoolExhaustedError {
  const message = `${missed} within ${timeoutMs} ms: ${text}`;
  return new PoolExhaustedError(message, cause === undefined ? { reason } : { reason, cause });
}

export function queueFull(maxWaiters: number): PoolQueueFullError {
  return new PoolQueueFullError(
    `${maxWaiters} callers are waiting for a pod already. Add replicas, shed load or raise \`maxWaiters\`.`,
  );
}
