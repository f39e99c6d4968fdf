// What the failure of a stream means for its call, and what it says about the pod.
import { ExecError, messageOf, PodOpsError } from '../model/errors.js';
import { explanationOf } from '../model/message-parts.js';
import { SHELL } from './shell/script.js';
import type { Target } from './target.js';

/** Refusals that concern the caller, and not the pod. */
const ABOUT_THE_CALLER = [401, 403, 429];
/** The protocol has no codes for these, so the wording of the kubelet and the runtimes is all there is to go by. */
const CONTAINER_IS_DOWN = /container not found|not running|no running container/i;
const NO_PROCESS_CAN_START = /\bchdir\b|working directory|unable to (setup|find) user/i;

export interface Diagnosis {
  readonly error: unknown;
  /** Whether something of the call may have run. */
  readonly hasRun: boolean;
  /** Whether the pod may be lost, is likely to be, or can start no process. */
  readonly news?: 'possible' | 'likely' | 'unusable' | undefined;
}

/** `cause` is what `ExecOps.exec` rejected with. */
export function diagnose(target: Target, cause: unknown, hasStarted: boolean, isBare: boolean): Diagnosis {
  if (cause instanceof PodOpsError) {
    const why = explanationOf(cause);
    if (cause.status === undefined || hasStarted) {
      return { error: target.failure('disconnected', why, cause), hasRun: true, news: 'possible' };
    }
    const news = CONTAINER_IS_DOWN.test(why) ? 'likely' : 'possible';
    const error = target.failure('refused', why, cause);
    return { error, hasRun: false, news: ABOUT_THE_CALLER.includes(cause.status) ? undefined : news };
  }
  if (!(cause instanceof ExecError)) return { error: cause, hasRun: false };

  const { reason, message } = cause;
  const container = `container "${target.container}"`;
  if (!hasStarted && NO_PROCESS_CAN_START.test(message)) {
    const why = `${container} can start no process, so the pod has to be replaced (${message})`;
    return { error: target.failure('unusable', why, cause), hasRun: false, news: 'unusable' };
  }
  if (!hasStarted && !isBare && reason === 'not-found') {
    const why = `${container} has no ${SHELL}, which files, \`env\` and \`cwd\` need`;
    const error = target.failure(
      'no-shell',
      `${why}. Use an image that has one, or add busybox to it`,
      cause,
    );
    return { error, hasRun: false };
  }
  const news = reason === 'failed' ? 'likely' : undefined;
  return { error: target.failure(reason, message, cause), hasRun: hasStarted, news };
}

/** The error for a command that could not be stopped. */
export function mayRunOn(target: Target, error: unknown, hasNoShell: boolean): ExecError {
  const warning = `The command may still be running${hasNoShell ? ': the image has no shell to stop it with' : ''}.`;
  if (error instanceof ExecError)
    return target.error(`${error.message} ${warning}`, error.reason, error.cause);
  const why = `the call was ended (${messageOf(error).replace(/\.$/, '')}). ${warning}`;
  return target.failure('aborted', why, error);
}
