import { expectNumber, expectOptions, MAX_DELAY_MS } from '../../model/input/expect.js';
import type { PodTarget } from '../../model/pod-target.js';
import {
  CALL_OPTIONS,
  COMMAND_OPTIONS,
  expectCommand,
  expectLimits,
  type CommandOptions,
  type PodCallOptions,
} from '../arguments.js';
import { callOn } from '../call.js';
import { Collector } from '../collector.js';
import { launchFailure, subjectOf } from '../commands/launch.js';
import { ask, attempt, garbled, perform } from '../perform.js';
import {
  AWAIT_EXIT,
  AWAIT_PORT,
  DEFAULT_GRACE_MS,
  LIST_PROCESSES,
  RUNNING,
  START,
  STOP_PROCESS,
} from '../shell/operations/processes.js';
import { wordsOf } from '../shell/operations/run.js';
import { newId } from '../shell/requests.js';
import { ABOUT_A_PROCESS, expectName, NAME, processIn, STATE } from './arguments.js';
import { reconnecting } from './reconnecting.js';

/** Options of {@link startProcess}. */
export interface StartProcessOptions extends CommandOptions {
  /** How long the process may run. The pod then stops it as `stopProcess` does. Default: no limit. */
  timeoutMs?: number;
}

/** Options of {@link stopProcess}. */
export interface StopProcessOptions extends PodCallOptions {
  /** The time between SIGTERM and SIGKILL. Default: 5 s. */
  graceMs?: number;
}

/** The latest process that had a name. */
export interface ProcessInfo {
  name: string;
  running: boolean;
  /** `undefined` while it is running. It is 137 if its container has been restarted under it. */
  exitCode: number | undefined;
  /** By the clock of the client that started it. */
  startedAt: Date;
}

const MAX_LISTING_BYTES = 2 ** 20;
const LISTED = new RegExp(`^(${NAME.source}) (${STATE.source}) (\\d{1,15})$`);
const RUN_AND_STATE = new RegExp(`^(\\d{1,9})\\n(?:(${STATE.source})\\n)?$`);
const STATE_ALONE = new RegExp(`^(${STATE.source})\\n$`);

/**
 * Starts a process that outlives this call, its connection and this client, and resolves once it is running. Its state
 * and its log are kept in the pod. No shell parses `argv`. The name must not be that of a running process.
 *
 * A name is 1 to 64 letters, digits, `_`, `.` or `-`, and starts with neither of the last two. Of several starts at
 * once, exactly one succeeds. A name that has ended can be started again, with a new log. To limit the call itself,
 * pass a `signal`.
 *
 * The process has no input. One that puts itself in the background counts as ended: `timeoutMs` no longer applies to
 * it, and `stopProcess` finds it only until its name is started again.
 */
export async function startProcess(
  pod: PodTarget,
  name: string,
  argv: readonly string[],
  options: StartProcessOptions = {},
): Promise<void> {
  expectName(name);
  const { timeoutMs } = expectLimits(expectOptions('options', options, COMMAND_OPTIONS));
  const command = expectCommand(argv, options);
  const seconds = timeoutMs === Infinity ? '' : (timeoutMs / 1000).toFixed(3);
  const action = `start ${JSON.stringify(command.argv[0])} as process "${name}"`;
  await callOn(pod, { ...options, timeoutMs: Infinity }, action, async (target) => {
    const id = newId();
    const args = [processIn(target, name), seconds, String(Date.now()), ...wordsOf(id, command)];
    const outcome = await attempt(target, {
      operation: START,
      id,
      args,
      subject: [name, ...subjectOf(command)],
    });
    if (outcome.exitCode !== 0) throw launchFailure(target, command, outcome);
  });
}

/** Lists the processes that any client has started in the container, those that have ended too, sorted by name. */
export async function listProcesses(pod: PodTarget, options: PodCallOptions = {}): Promise<ProcessInfo[]> {
  return callOn(
    pod,
    expectOptions('options', options, CALL_OPTIONS),
    'list the processes',
    async (target) => {
      const why = `the list is over ${MAX_LISTING_BYTES} bytes`;
      const listing = new Collector(MAX_LISTING_BYTES, () => target.failure('too-large', why));
      const reply = await ask(target, { operation: LIST_PROCESSES, args: [processIn(target, '')] }, listing);
      const lines = reply.toString().split('\n');
      if (lines.pop()) throw garbled(target);
      return lines.map((line) => {
        const [, name, state, since] = LISTED.exec(line) ?? [];
        if (!name) throw garbled(target);
        const running = state === RUNNING;
        return {
          name,
          running,
          exitCode: running ? undefined : Number(state),
          startedAt: new Date(Number(since)),
        };
      });
    },
  );
}

/** Resolves with a process's exit code once it has ended and its log is complete. It reconnects if it has to. */
export async function waitForProcess(
  pod: PodTarget,
  name: string,
  options: PodCallOptions = {},
): Promise<number> {
  expectName(name);
  expectOptions('options', options, CALL_OPTIONS);
  return callOn(pod, options, `wait for process "${name}"`, async (target) => {
    // The reply starts with the run, so that another process of the same name is not waited for after a reconnection.
    let run = '';
    const state = await reconnecting(target, async () => {
      const reply = new Collector(64, () => garbled(target));
      const parse = (): (string | undefined)[] => RUN_AND_STATE.exec(reply.bytes.toString()) ?? [];
      const task = { ...ABOUT_A_PROCESS, operation: AWAIT_EXIT, args: [processIn(target, name), run] };
      await ask(target, task, reply).finally(() => (run = parse()[1] ?? run));
      return parse()[2];
    });
    if (state === undefined || state === RUNNING) throw garbled(target);
    return Number(state);
  });
}

/**
 * Sends SIGTERM to a process and its children, and SIGKILL to those that are left after `graceMs`. It resolves with the
 * exit code, also if the process had ended before.
 */
export async function stopProcess(
  pod: PodTarget,
  name: string,
  options: StopProcessOptions = {},
): Promise<number> {
  expectName(name);
  const { graceMs = DEFAULT_GRACE_MS } = expectOptions('options', options, [...CALL_OPTIONS, 'graceMs']);
  const grace = String(Math.ceil(expectNumber('graceMs', graceMs, { max: MAX_DELAY_MS })));
  return callOn(pod, options, `stop process "${name}"`, async (target) => {
    const task = { ...ABOUT_A_PROCESS, operation: STOP_PROCESS, args: [processIn(target, name), grace] };
    const [, state] = STATE_ALONE.exec((await ask(target, task)).toString()) ?? [];
    if (state === RUNNING) throw target.failure('failed', 'it is still running after SIGKILL');
    if (state === undefined) throw garbled(target);
    return Number(state);
  });
}

/**
 * Resolves once something in the pod listens on a TCP port, at any address. It makes no connection to the port. It
 * reads the kernel's table of sockets, so it needs no route to the pod. It reconnects if it has to.
 */
export async function waitForPort(pod: PodTarget, port: number, options: PodCallOptions = {}): Promise<void> {
  expectNumber('port', port, { integer: true, min: 1, max: 65_535 });
  expectOptions('options', options, CALL_OPTIONS);
  const task = {
    operation: AWAIT_PORT,
    args: [port.toString(16).toUpperCase().padStart(4, '0')],
    subject: [String(port)],
    wording: { 'permission-denied': '/proc/net/tcp cannot be read' },
  };
  await callOn(pod, options, `wait for port ${port}`, (target) =>
    reconnecting(target, () => perform(target, task)),
  );
}
