// What the fake does for the operations on processes that outlive their call.
import { inspect } from 'node:util';
import { DEFAULT_GRACE_MS, RUNNING } from '../../../exec/shell/operations/processes.js';
import { parseCommand } from '../../../exec/shell/operations/run.js';
import type { Request } from '../../../exec/shell/requests.js';
import { afterUnref, nextCall } from '../../../model/async/time.js';
import type { Program } from '../program.js';
import { Log } from '../log.js';
import { commandOf } from './commands.js';
import type { Operations, Run, Worker } from './worker.js';

function terminate(program: Program, graceMs: number): void {
  program.kill('SIGTERM');
  const cancel = afterUnref(graceMs, () => program.kill('SIGKILL'));
  program.exited.then(cancel, cancel);
}

/** Does the work for the run that the request names, by default the latest. */
function withRun(
  work: (run: Run, request: Request, worker: Worker) => Promise<void>,
  numberAt?: number,
): Operations[string] {
  return async (request, worker) => {
    const number = Number(request[numberAt ?? -1]);
    const run = worker.processes.get(request[2]!)?.findLast((each) => !number || each.number === number);
    if (!run) return worker.refuse('not-found');
    await worker.start();
    worker.watch();
    await work(run, request, worker);
    return 0;
  };
}

/** It uses no timer, so that it works under a fake clock. */
async function until({ changes, signal }: Worker, condition: () => boolean): Promise<void> {
  while (!condition()) {
    signal.throwIfAborted();
    await nextCall(changes.add, Infinity, signal);
  }
}

async function printExitCode(run: Run, worker: Worker): Promise<void> {
  await until(worker, () => run.state !== RUNNING);
  await worker.print(`${run.state}\n`);
}

export const PROCESSES: Operations = {
  async start(request, { processes, changes, launch, start, refuse }) {
    const [, , name = '', , since = ''] = request;
    const earlier = processes.get(name)?.slice(-1) ?? [];
    if (earlier[0]?.state === RUNNING) return refuse('already-running');
    const log = new Log();
    const print = (_: unknown, data: Buffer): void => (log.append(data), changes.notify());
    const program = launch({ ...commandOf(request), prefers: 'spawn', stdin: [], print });
    const run: Run = { number: (earlier[0]?.number ?? 0) + 1, since, program, log, state: RUNNING };
    processes.set(name, [...earlier, run]);
    const cancel = afterUnref(parseCommand(request).timeoutMs, () => terminate(program, DEFAULT_GRACE_MS));
    // No caller is there to take the handler's error, so it goes where that of a real program would.
    void program.exited
      .catch((error: unknown) => (log.append(Buffer.from(`${inspect(error)}\n`)), 1))
      .then((exitCode) => {
        cancel();
        run.state = String(exitCode);
        changes.notify();
      });
    await start();
    return 0;
  },

  async processes([, , prefix = ''], { processes, print }) {
    for (const name of [...processes.keys()].sort()) {
      const { state, since } = processes.get(name)!.at(-1)!;
      await print(`${name.slice(prefix.length)} ${state} ${since}\n`);
    }
    return 0;
  },

  exit: withRun(async (run, _, worker) => {
    await worker.print(`${run.number}\n`);
    await printExitCode(run, worker);
  }, 3),

  terminate: withRun(async (run, [, , , graceMs], worker) => {
    terminate(run.program, Number(graceMs));
    await printExitCode(run, worker);
  }),

  log: withRun(async (run, [, , , number, offset, follow], worker) => {
    const { log } = run;
    if (follow && number) await until(worker, () => run.state !== RUNNING || log.end > Number(offset));
    const from = offset ? Number(offset) : log.start;
    const header = Buffer.from(`${run.number} ${Math.max(from, log.start)} ${run.state}\n`);
    await worker.print(from < log.start ? header : Buffer.concat([header, log.from(from)]));
  }, 3),

  async port([, , port = ''], worker) {
    await worker.start();
    worker.watch();
    await until(worker, () => worker.isListening(parseInt(port, 16)));
    return 0;
  },
};
