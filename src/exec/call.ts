// How every function of this module gets from its first argument and its options to a target.
import { forwardAbort } from '../model/async/time.js';
import { expectText } from '../model/input/expect.js';
import { expectAccess, isHandle, useHandle, type HeldPod, type PodTarget } from '../model/pod-target.js';
import { expectLimits, type PodCallOptions } from './arguments.js';
import { Target } from './target.js';

export type Work<T> = (target: Target) => Promise<T>;
/** Makes the call, once. `cancel` ends it as the caller's own signal would. */
export type PreparedCall = <T>(work: Work<T>, cancel?: AbortSignal) => Promise<T>;

/** Checks all that can be checked without a request. `action` completes the sentence "Cannot …", as in `read "/etc/hosts"`. */
export function prepareCall(pod: PodTarget, options: PodCallOptions, action: string): PreparedCall {
  const { timeoutMs, signal } = expectLimits(options);
  const { container } = options;
  const targetOf = (held: HeldPod): Target => new Target(expectAccess(held), container, action);
  const known = isHandle(pod) ? undefined : targetOf(pod);
  if (container !== undefined) expectText('container', container);

  return (work, cancel) => {
    const either = new AbortController();
    const unsubscribe = forwardAbort([signal, cancel], either);
    const limits = { timeoutMs, signal: either.signal };
    const result = isHandle(pod)
      ? useHandle(pod, either.signal, async (held) => targetOf(held).run(limits, work))
      : known!.run(limits, work);
    return result.finally(unsubscribe);
  };
}

export function callOn<T>(
  pod: PodTarget,
  options: PodCallOptions,
  action: string,
  work: Work<T>,
): Promise<T> {
  return prepareCall(pod, options, action)(work);
}
