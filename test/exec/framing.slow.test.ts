// Whatever the bytes are, wherever they are split, and whatever came before, an open shell gives what a new stream gives.
import fc from 'fast-check';
import { readFileSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { exec, readFile, writeFile, type HeldPod } from '../../src/exec/index.js';
import { formatReport } from '../../src/exec/shell/reports.js';
import { localContainer, localShells } from './local-container.js';

/** Set EXEC_SEED for other cases than the usual ones. */
const seed = Number(process.env.EXEC_SEED ?? 1);

/** What shells, `printf` and the framing treat as special. Bash and dash use the bytes 1, 127 and 129 to 136 inside. */
const SPECIAL = [
  ...`'"\\\n\r\t $\`%-=;&|*?~#!(){}\x01\x7f\x81\x88ÿ`,
  '$kip_nl',
  `'"$kip_nl"'`,
  '\\000',
  '$(exit)',
  '😀',
];
const text = fc
  .array(fc.oneof(fc.constantFrom(...SPECIAL), fc.string({ unit: 'binary', maxLength: 3 })), {
    maxLength: 12,
  })
  .map((parts) => parts.join('').replaceAll('\0', ''));
const bytes = fc
  .array(
    fc.oneof(
      fc.uint8Array({ maxLength: 40 }),
      text.map((each) => Buffer.from(each)),
      fc.constantFrom(Buffer.of(0xff), Buffer.of(0), formatReport('key', 'done'), Buffer.alloc(9_000, 0xff)),
    ),
    { maxLength: 6 },
  )
  .map((parts) => Buffer.concat(parts));

/** Cuts the start and the end of each chunk, where the framing is, into pieces of the sizes that it is given. */
function splitter() {
  const state = { sizes: [1], turn: 0 };
  const split = (chunk: Uint8Array) => {
    const pieces: Uint8Array[] = [];
    for (let at = 0; at < chunk.length; at += pieces.at(-1)!.length) {
      const size = state.sizes[state.turn++ % state.sizes.length]!;
      pieces.push(chunk.subarray(at, at > 200 ? Math.max(at + size, chunk.length - 200) : at + size));
    }
    return pieces;
  };
  return { state, split };
}

/** Each tries to leave something behind for the next call, or to see what the last one left. */
const LINES = [
  'cd /; umask 777; ulimit -n 20; export LEFT=1; trap "" INT; exec 9</dev/null',
  'pwd; umask; ulimit -n; echo "$LEFT"; grep SigIgn /proc/self/status; /bin/ls /proc/self/fd',
  '(sleep 0.05; echo late; echo late >&2) & echo early',
  'exec >&- 2>&-; sleep 0.02; exit 7',
  'printf "no newline"; printf "\\377" >&2; exit 255',
  'head -c 1; exit 2',
  'cat',
  'cat /proc/$PPID/cmdline >/dev/null; printf "\\377%s done\\n" $KUBE_IDLE_POOL_EXEC | wc -c',
  'kill 0',
  'trap "" HUP INT QUIT; kill -HUP 0; kill -INT 0; kill -QUIT 0; echo alive',
  'kill -9 $$',
  'kill -9 0',
  'exec >/dev/null 2>&1; kill -9 $PPID; sleep 100',
  'sleep 100 >/dev/null 2>&1 & echo $! >>daemons',
  'setsid sleep 100 >/dev/null 2>&1 & echo $! >>daemons; sleep 0.05',
  'for pid in $(cat daemons 2>/dev/null); do grep -q "^State:.Z" /proc/$pid/status && echo "a daemon has died"; done',
  '/bin/dd iflag=nonblock oflag=nonblock count=0 2>/dev/null',
  'head -c 300000 /dev/zero',
  'yes',
  'sleep 100',
];
const step = fc.oneof(
  {
    weight: 5,
    arbitrary: fc.record({ line: fc.constantFrom(...LINES), stdin: fc.option(bytes, { nil: undefined }) }),
  },
  fc.record({ write: fc.constantFrom('file', '.hidden/file', 'file/blocked', '/proc/absent'), data: bytes }),
  fc.record({ read: fc.constantFrom('file', '.hidden/file', '.hidden', 'absent') }),
);
type Step = typeof step extends fc.Arbitrary<infer T> ? T : never;

async function perform(pod: HeldPod, folder: string, step: Step) {
  const at = (path: string) => (path.startsWith('/') ? path : `${folder}/${path}`);
  if ('read' in step) return readFile(pod, at(step.read));
  if ('write' in step) return writeFile(pod, at(step.write), step.data);
  const timeoutMs = step.line === 'sleep 100' ? 30 : 60_000;
  return exec(pod, ['sh', '-c', step.line], { stdin: step.stdin, timeoutMs, maxBuffer: 400_000 });
}

describe.for(localShells)('under $shell', ({ shell, isMissing }) => {
  it.skipIf(isMissing).for([
    { LC_ALL: 'C', reuseShells: true },
    { LC_ALL: 'C.UTF-8', reuseShells: true },
    { LC_ALL: 'C.UTF-8', reuseShells: false },
  ])('any text and bytes arrive whole, with %j', async ({ LC_ALL, reuseShells }) => {
    const { state, split } = splitter();
    const { lease, network, root } = await localContainer(shell, { split, reuseShells, env: { LC_ALL } });
    const sizes = fc.array(fc.integer({ min: 1, max: 50 }), { minLength: 1 });
    const property = fc.asyncProperty(
      fc.array(text),
      text,
      bytes,
      sizes,
      async (words, value, data, sizes) => {
        state.sizes = sizes;
        const line = 'printf "%s\\0" "$A" "$@" >words; tee input; cat input >&2';
        const stdin = data.subarray(0, 16_384);
        const result = await exec(lease, ['sh', '-c', line, 'sh', ...words], { env: { A: value }, stdin });
        expect(result).toEqual({ exitCode: 0, stdout: String(stdin), stderr: String(stdin) });
        expect(readFileSync(`${root}/tmp/work/words`, 'utf8').split('\0')).toEqual([value, ...words, '']);
        expect(readFileSync(`${root}/tmp/work/input`).equals(stdin)).toBe(true);

        const path = `${value.replaceAll('/', '')}.data`;
        await writeFile(lease, path, data);
        expect(readFileSync(`${root}/tmp/work/${path}`).equals(data)).toBe(true);
        expect((await readFile(lease, path)).equals(data)).toBe(true);
      },
    );
    await fc.assert(property, { seed, numRuns: 80 });
    // A ping that is late on a busy machine costs a new stream.
    expect(network.commandLines.length < 20).toBe(reuseShells);
  });

  it.skipIf(isMissing)(
    'any sequence of misbehaving calls gives what a new stream for each gives',
    async () => {
      const pods = await Promise.all(
        [true, false].map((reuseShells) => localContainer(shell, { reuseShells })),
      );
      let round = 0;
      const property = fc.asyncProperty(fc.array(step, { minLength: 4, maxLength: 10 }), async (steps) => {
        const folder = `round-${round++}`;
        for (const each of steps) {
          const [shared, own] = await Promise.all(
            pods.map(({ lease }) =>
              perform(lease, folder, each).catch(({ reason, message }) => [
                reason,
                message.includes('may still'),
              ]),
            ),
          );
          expect(shared).toEqual(own);
        }
      });
      await fc.assert(property, { seed, numRuns: 30 });
      const [shared, own] = pods.map(({ network }) => network.commandLines.length);
      expect(shared).toBeLessThan(own! * 0.7);
    },
  );
});
