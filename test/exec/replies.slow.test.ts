// The pod is untrusted. Whatever it sends, a call settles with a result of the right shape or with an `ExecError`.
import fc from 'fast-check';
import { expect, test, vi } from 'vitest';
import { exec, ExecError, readFile, writeFile, type HeldPod } from '../../src/exec/index.js';
import { formatReport } from '../../src/exec/shell/reports.js';
import { parseRequest } from '../../src/exec/shell/requests.js';
import { readScript } from '../../src/exec/shell/script.js';
import { PodOpsError } from '../../src/index.js';
import { InputReader } from '../../src/testing/exec/input-reader.js';
import { settle } from '../sessions/world.js';
import { failureOf, hold, playShell } from './fixture.js';

const words = fc.oneof(
  {
    weight: 8,
    arbitrary: fc.constantFrom('ready', 'started 5 6', 'ended 0', 'ended 3', 'done', 'done 0'),
  },
  fc.constantFrom(
    'not-found',
    'cwd-not-found',
    'started 0 0',
    'started -1 $(x)',
    'ended -1',
    'ended 999',
    'ended',
    '',
  ),
  fc.string({ maxLength: 40 }),
);
const event = fc.record({
  names: fc.constantFrom(['stdout'], ['stderr'], ['stderr', 'stdout']),
  what: fc.oneof({ weight: 3, arbitrary: words }, fc.uint8Array({ maxLength: 60 })),
  cutAt: fc.oneof({ weight: 9, arbitrary: fc.constant(undefined) }, fc.nat(30)),
});
const sound = ['ready', 'started 5 6', 'done', 'done 0'].map((what) => ({
  names: what.includes(' ') ? ['stdout'] : what === 'done' ? ['stderr'] : ['stderr', 'stdout'],
  what,
  cutAt: undefined,
}));
/** A sound reply, of which some parts are missing and others are added. */
const reply = fc.record({
  parts: fc.tuple(
    ...sound.map((part) => fc.tuple(fc.array(event, { maxLength: 1 }), fc.option(fc.constant(part)))),
  ),
  end: fc.constantFrom('hangs', 'breaks', 0, 3, 137),
});
const CALLS = {
  exec: (pod: HeldPod) => exec(pod, ['x'], { timeoutMs: 1000, maxBuffer: 50 }),
  read: (pod: HeldPod) => readFile(pod, 'x', { timeoutMs: 1000, maxBuffer: 50 }),
  write: (pod: HeldPod) => writeFile(pod, 'x', 'x', { timeoutMs: 1000 }),
};
const call = fc.constantFrom('exec', 'read', 'write');

test('any reply settles its call in time, and no stream is left open when the lease has ended', async () => {
  vi.useFakeTimers();
  const { pool, ops } = await hold();
  const outcomes = new Set<string>();
  const property = fc.asyncProperty(
    fc.array(call, { minLength: 2, maxLength: 3 }),
    fc.array(reply, { minLength: 1 }),
    async (calls, replies) => {
      const connections: AbortSignal[] = [];
      ops.exec = async (_, { stdin, onOutput }, signal) => {
        const { parts, end } = replies[connections.push(signal!) % replies.length]!;
        const chunks = stdin![Symbol.asyncIterator]();
        const input = new InputReader(async () => (await chunks.next()).value);
        const line = (await readScript(() => input.line())) ?? '';
        const { key } = parseRequest(line);
        // The words that the pod sent are used again only as numbers.
        expect(line).not.toMatch(/'stop'.*(\$|'-|'0')/);
        for (const { names, what, cutAt } of parts.flat(2).filter((part) => part !== null)) {
          const data = typeof what === 'string' ? formatReport(key, what) : what;
          for (const name of names) await onOutput(name as 'stdout', data.subarray(0, cutAt));
        }
        if (end === 'breaks') throw new PodOpsError('The connection was reset.');
        return end === 'hangs' ? new Promise(() => {}) : end;
      };
      const lease = await pool.acquire();
      for (const name of calls) {
        let outcome: any = 'pending';
        CALLS[name](lease).then(
          (value) => (outcome = value),
          (error) => (outcome = error),
        );
        await vi.advanceTimersByTimeAsync(6000);
        outcomes.add(outcome instanceof ExecError ? outcome.reason : 'result');
        if (outcome instanceof ExecError) expect(outcome.message.length).toBeLessThan(1000);
        else if (name === 'exec')
          expect(outcome).toEqual({
            exitCode: expect.toSatisfy((code) => code >= 0 && code <= 255),
            stdout: expect.any(String),
            stderr: expect.any(String),
          });
        else expect(outcome).toEqual(name === 'read' ? expect.any(Buffer) : undefined);
      }
      await lease.discard();
      expect(connections.filter(({ aborted }) => !aborted)).toEqual([]);
    },
  );
  await fc.assert(property, { seed: 1, numRuns: 200 });
  expect([...outcomes]).toEqual(expect.arrayContaining(['result', 'timeout', 'failed', 'disconnected']));
});

test.each(['before the script has started', 'as the output'])(
  'endless bytes %s are an error',
  async (when) => {
    vi.useFakeTimers();
    const { lease, ops } = await hold();
    let sent = 0;
    ops.exec = async (_, request, signal) => {
      const shell = when === 'as the output' ? await playShell(request) : undefined;
      if (shell?.kind === 'stop') return (await shell.report('ended 0'), 0);
      await shell?.report('started 5 6');
      while (!signal!.aborted && (sent += 2 ** 15) < 2 ** 28)
        await request.onOutput('stdout', Buffer.alloc(2 ** 15));
      return 0;
    };
    expect((await failureOf(settle(exec(lease, ['x'])))).reason).toBe(
      when === 'as the output' ? 'too-large' : 'failed',
    );
    expect(sent).toBeLessThan(2 ** 25);
  },
);
