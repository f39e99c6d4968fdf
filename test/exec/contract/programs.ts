// The programs that the contract runs. Each is a line for a real shell, with a handler that does the same in the fake.
import { once } from 'node:events';
import { createInterface } from 'node:readline';
import { pipeline } from 'node:stream/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import type { InMemoryProcess, SpawnHandler } from '../../../src/testing/index.js';

const handlers = new Map<string, SpawnHandler>();
const never = new Promise<never>(() => {});
const linesOf = ({ stdin }: InMemoryProcess) => createInterface({ input: stdin });

function program(line: string, handler: SpawnHandler) {
  handlers.set(line, handler);
  return (...args: string[]) => ['sh', '-c', line, 'sh', ...args];
}

export const runProgram: SpawnHandler = (process) => handlers.get(process.argv[2]!)!(process);

export const cat = program('exec cat', ({ stdin, stdout }) => pipeline(stdin, stdout, { end: false }));

export const exits = program('echo out; echo err >&2; exit $1', ({ argv, stdout, stderr }) => {
  stdout.write('out\n');
  stderr.write('err\n');
  return Number(argv[4]);
});

export const surroundings = program('echo "$PWD $WORD $1"', ({ argv, env, cwd, stdout }) => {
  stdout.write(`${cwd} ${env.WORD} ${argv[4]}\n`);
});

export const answers = program('while read -r line; do echo "got $line"; done; exit 4', async (process) => {
  for await (const line of linesOf(process)) process.stdout.write(`got ${line}\n`);
  return 4;
});

export const sleeps = program('echo up; exec sleep 900', ({ stdout }) => (stdout.write('up\n'), never));

export const cleansUp = program(
  "trap 'echo bye; exit 5' TERM INT; echo up; sleep 900 >/dev/null 2>&1 & wait",
  ({ stdout, onSignal }) =>
    new Promise((exit) => {
      for (const signal of ['SIGTERM', 'SIGINT'] as const)
        onSignal(signal, () => (stdout.write('bye\n'), exit(5)));
      stdout.write('up\n');
    }),
);

export const stubborn = program("trap '' TERM; echo up; exec sleep 900", ({ stdout, onSignal }) => {
  onSignal('SIGTERM', () => {});
  stdout.write('up\n');
  return never;
});

async function flood({ argv, stdout }: InMemoryProcess) {
  for (let left = Number(argv[4]); left > 0; left -= 65_536) {
    if (!stdout.write(Buffer.alloc(Math.min(left, 65_536)))) await once(stdout, 'drain');
  }
}

/** Prints that many zeros. */
export const floods = program('exec head -c $1 /dev/zero', flood);

/** Prints that many zeros when it is told to end. */
export const hasMuchToSay = program(
  "trap 'head -c $1 /dev/zero; exit 5' TERM; echo up; sleep 900 >/dev/null 2>&1 & wait",
  async (process) => {
    await new Promise<void>(
      (resolve) => (process.onSignal('SIGTERM', resolve), process.stdout.write('up\n')),
    );
    await flood(process);
    return 5;
  },
);

/** Prints a line, and another once the file is there. */
export const waitsForFile = program(
  'echo one; until [ -e "$1" ]; do sleep 0.02; done; echo two; exit 6',
  async ({ argv, files, stdout, signal }) => {
    stdout.write('one\n');
    while (!files.has(argv[4]!)) await sleep(5, null, { signal });
    stdout.write('two\n');
    return 6;
  },
);

/** Debian has neither `nc` nor `httpd`, so this one needs busybox. */
export const listens = program('exec busybox httpd -f -p 127.0.0.1:$1', ({ argv, listen }) => {
  listen(Number(argv[4]));
  return never;
});

export const showsSize = program(
  'stty size; while read -r line; do stty size; done; exit 7',
  async (process) => {
    const show = () => process.stdout.write(`${process.tty!.rows} ${process.tty!.columns}\n`);
    show();
    await once(linesOf(process).on('line', show), 'close');
    return 7;
  },
);
