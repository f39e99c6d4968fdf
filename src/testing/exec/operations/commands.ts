// What the fake does for the operations that run a command while its caller waits, and that end one.
import { posix } from 'node:path';
import { PassThrough } from 'node:stream';
import { SPARE } from '../../../exec/shell/operations/guard.js';
import { parseCommand, parseRunRequest } from '../../../exec/shell/operations/run.js';
import type { Request } from '../../../exec/shell/requests.js';
import { abortable } from '../../../model/async/time.js';
import type { Launch, Program } from '../program.js';
import type { Operations, Worker } from './worker.js';

const [CTRL_C, CTRL_D] = ['\x03', '\x04'];

export function commandOf(request: Request): Pick<Launch, 'argv' | 'env' | 'cwd'> {
  const { argv, env, cwd = '' } = parseCommand(request);
  return { argv, env, cwd: posix.resolve('/', cwd) };
}

async function begin(
  request: Request,
  worker: Worker,
  rest: Pick<Launch, 'prefers' | 'stdin'> & Partial<Launch>,
): Promise<Program> {
  await worker.start();
  worker.after(parseCommand(request).timeoutMs, () => worker.kill(request.slice(1, 2)));
  return worker.launch({
    ...commandOf(request),
    print: (stream, data) => worker.print(data, stream),
    ...rest,
  });
}

/** Passes the frames on until the receipt comes. After the command has ended, they are dropped. */
async function relay(
  { input }: Worker,
  stdin: PassThrough,
  ended: AbortSignal,
  onCut: () => void,
): Promise<void> {
  for (let line = await input.line(); line !== ''; line = await input.line()) {
    if (line === undefined) return onCut();
    if (line === '0') stdin.end();
    const data = await input.bytes(Number(line));
    if (data.length === 0 || ended.aborted) continue;
    await abortable(new Promise((resolve) => stdin.write(data, resolve)), ended).catch(() => {});
  }
}

/** Does what a terminal does with what is typed, except that it passes on half a line and cannot edit one. */
async function type(
  { input }: Worker,
  stdin: PassThrough,
  program: Program,
  echo: (data: Buffer) => Promise<void>,
): Promise<void> {
  for await (const chunk of input.chunks()) {
    for (const part of chunk.toString('latin1').split(new RegExp(`([${CTRL_C}${CTRL_D}])`))) {
      const data = Buffer.from(part === CTRL_C ? '^C' : part.replaceAll('\r', '\n'), 'latin1');
      if (part !== CTRL_D && part !== '') await echo(data);
      if (part === CTRL_C) program.kill('SIGINT');
      else if (part === CTRL_D) stdin.end();
      else if (!stdin.writableEnded) stdin.write(data);
    }
  }
}

export const COMMANDS: Operations = {
  async run(request, worker) {
    const { input: given = Buffer.alloc(0) } = parseRunRequest(request);
    if (given !== 'stream') worker.watch();
    const stdin = given === 'stream' ? worker.input.chunks() : [given];
    return (await begin(request, worker, { prefers: 'exec', stdin })).exited;
  },

  async spawn(request, worker) {
    const [stdin, ended] = [new PassThrough(), new AbortController()];
    worker.holdInput(relay(worker, stdin, ended.signal, () => worker.kill(request.slice(1, 2))));
    return (await begin(request, worker, { prefers: 'spawn', stdin })).exited.finally(() => ended.abort());
  },

  async terminal(request, worker) {
    const stdin = new PassThrough();
    let isOver = false;
    const show = async (data: Buffer): Promise<void> => {
      if (!isOver)
        await worker.print(Buffer.from(data.toString('latin1').replaceAll('\n', '\r\n'), 'latin1'));
    };
    const tty = { columns: Number(request[4]), rows: Number(request[2]) };
    const program = await begin(request, worker, {
      prefers: 'spawn',
      stdin,
      tty,
      print: (_, data) => show(data),
    });
    worker.holdInput(type(worker, stdin, program, show));
    void (async () => {
      for await (const size of worker.sizes!) program.resize(size);
    })();
    return program.exited.finally(() => (isOver = true));
  },

  async guard([, , guarded = ''], { start, input, kill }) {
    await start();
    if ((await input.line()) !== SPARE) kill([guarded]);
    return 0;
  },

  // A new size has come long before this request has.
  size: () => Promise.resolve(0),

  async signal([, , name, id = ''], { start, programOf }) {
    await start();
    programOf(id)?.kill(`SIG${name}`);
    return 0;
  },

  // Each origin's id is among the words, and no other word can be taken for one.
  stop([, ...words], { kill }) {
    kill(words);
    return Promise.resolve(0);
  },
};
