// Has the pod's shell do one operation that is expected to succeed, and puts a failure in this library's words.
import type { ExecError, ExecFailureReason } from '../model/errors.js';
import { Collector } from './collector.js';
import { execute, type Job, type Outcome } from './execution.js';
import { newId } from './shell/requests.js';
import type { Target } from './target.js';

/** Enough for any reply that is one short line. */
const MAX_LINE_BYTES = 256;

export interface Task extends Omit<Job, 'request' | 'subject'> {
  /** The arguments after the id. */
  readonly args: readonly string[];
  /** Default: the first argument. */
  readonly subject?: readonly string[];
  /** Default: a new one. */
  readonly id?: string;
  /** Takes the place of the usual explanation of a reason. */
  readonly wording?: Partial<Record<ExecFailureReason, string>>;
  /** Reports one reason as another. */
  readonly reasons?: Partial<Record<ExecFailureReason, ExecFailureReason>>;
}

/** Each reason's wording, and how the tools in the pod put it. */
const FAILURES: readonly { reason: ExecFailureReason; why: string; pattern?: RegExp }[] = [
  {
    reason: 'no-space',
    why: 'the disk is full',
    pattern: /: (No space left on device|(Disk q|Q)uota exceeded)$/m,
  },
  {
    reason: 'permission-denied',
    why: "the container's user may not do that",
    pattern: /: (Permission denied|Read-only file system|Operation not permitted)$/m,
  },
  { reason: 'not-empty', why: 'the folder is not empty', pattern: /: Directory not empty$/m },
  { reason: 'not-a-file', why: 'it is not a regular file', pattern: /: Is a directory$/m },
  { reason: 'not-a-directory', why: 'it is not a folder', pattern: /: (Not a directory|File exists)$/m },
  { reason: 'not-found', why: 'there is no such file or folder', pattern: /: No such file or directory$/m },
  { reason: 'already-running', why: 'a process of that name is running. Stop it, or choose another name' },
];

export function failureOf(
  target: Target,
  { exitCode, refusal, diagnostic }: Outcome,
  { wording, reasons }: Pick<Task, 'wording' | 'reasons'> = {},
): ExecError {
  const known = FAILURES.find(({ reason, pattern }) =>
    refusal ? reason === refusal : pattern?.test(diagnostic),
  );
  if (!known && refusal?.startsWith('no-')) {
    const why = `container "${target.container}" has no \`${refusal.slice('no-'.length)}\``;
    return target.failure('missing-tool', `${why}. Use an image that has it, or add busybox to it`);
  }
  const reason = known?.reason ?? 'failed';
  const why =
    (refusal ? (wording?.[reason] ?? known?.why) : diagnostic) || `it ended with exit code ${exitCode}`;
  return target.failure(reasons?.[reason] ?? reason, why);
}

/** The error for a reply that no working tool gives. The code in a pod can replace any of them. */
export function garbled(target: Target): ExecError {
  return target.failure('failed', 'the pod gave a reply that makes no sense');
}

export function attempt(target: Target, { args, id = newId(), subject, ...job }: Task): Promise<Outcome> {
  const request = [job.operation.name, id, ...args] as const;
  return execute(target, { ...job, subject: subject ?? args.slice(0, 1), request: () => request });
}

export async function perform(target: Target, task: Task): Promise<void> {
  const outcome = await attempt(target, task);
  if (outcome.exitCode !== 0 || outcome.refusal) throw failureOf(target, outcome, task);
}

/** Resolves with what the operation printed. Without a collector, that has to be one short line. */
export async function ask(
  target: Target,
  task: Task,
  reply = new Collector(MAX_LINE_BYTES, () => garbled(target)),
): Promise<Buffer> {
  await perform(target, { ...task, onStdout: (data) => reply.add(data) });
  return reply.bytes;
}
