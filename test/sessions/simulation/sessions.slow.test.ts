import { afterEach, beforeAll, expect, test, vi } from 'vitest';
import { Renewal } from '../../../src/pool/lease/renewal.js';
import { Directory } from '../../../src/sessions/directory.js';
import { FailedStarts } from '../../../src/sessions/failed-starts.js';
import { SaveHold } from '../../../src/sessions/saving/save-hold.js';
import { Turn } from '../../../src/sessions/saving/turn.js';
import { SessionPod } from '../../../src/sessions/session-pod.js';
import { CLAIM } from '../../pool/world.js';
import type { Rule } from './referee.js';
import { STEPS } from './save-checks.js';
import { mishaps, simulate } from './simulate.js';

const SEEDS = 300;

// The clients raise thousands of errors, whose stack traces would take much of the time.
beforeAll(() => {
  const { stackTraceLimit } = Error;
  Error.stackTraceLimit = 0;
  return () => void (Error.stackTraceLimit = stackTraceLimit);
});
afterEach(() => void vi.restoreAllMocks());

test(`every rule holds on ${SEEDS} seeds, which between them meet every mishap and every way to end`, async () => {
  const unmet = new Set([
    ...Object.keys(mishaps),
    ...['ended', 'expired', 'failed', 'reaped'].map((how) => `session ${how}`),
    ...['ended', 'expired', 'aborted', 'closed', 'evicted', 'restarted'].map((reason) => `told: ${reason}`),
    ...['new session', 'shared session', 'pod handed back', 'setUp failed', 'end: true', 'end: false'],
    ...['error: SESSION_NOT_FOUND', 'reply lost', 'request lands late'],
    ...['replica of 0.2.0', 'rush on one key', 'setUp of the doomed key failed', 'write for an expiry'],
    ...[
      'periodic save',
      'last save',
      'save failed',
      'save hung',
      'turn taken over',
      'deleted unsaved',
      'files restored',
    ],
    ...[
      'session idle',
      'session restarted',
      'save told: taken-over',
      'save told: closed',
      'save told: ended',
    ],
    ...STEPS.map((step) => `crash when ${step}`),
  ]);
  for (let seed = 1; seed <= SEEDS; seed++) {
    const { violation, counts } = await simulate(seed);
    expect(violation, `npx tsx test/sessions/simulation/soak.ts ${seed}`).toBeUndefined();
    for (const what of Object.keys(counts)) unmet.delete(what);
  }
  expect([...unmet]).toEqual([]);
});

test('release 0.2.0 breaks each of the rules that were added for its faults', async () => {
  const unbroken = new Set<Rule>(['keeps its place', 'backs off', 'cheap expiry']);
  for (let seed = 1; seed <= 2 * SEEDS && unbroken.size > 0; seed++) {
    const { violation } = await simulate(seed, { release: '0.2.0' });
    if (violation) unbroken.delete(violation.rule);
  }
  expect([...unbroken]).toEqual([]);
});

const bugs: [name: string, rule: Rule, plant: () => unknown][] = [
  [
    'a claim that does not wait for the watch',
    'one pod for a key',
    () => vi.spyOn(Directory.prototype, 'catchUp').mockResolvedValue(),
  ],
  [
    'a key whose failed starts are not noted',
    'backs off',
    () => vi.spyOn(FailedStarts.prototype, 'note').mockReturnValue(),
  ],
  [
    'a directory that ignores keys',
    'one key for a pod',
    () =>
      vi.spyOn(Directory.prototype, 'withKey').mockImplementation(function (this: Directory) {
        return this.all().filter(({ isGone }) => !isGone);
      }),
  ],
  [
    'work that is renewed only as it starts',
    'not early',
    () =>
      vi.spyOn(Renewal.prototype, 'begin').mockImplementation(function (this: Renewal) {
        this.touch();
        return () => {};
      }),
  ],
  [
    'work that is counted as running for ever',
    'not late',
    () => {
      const begin = Reflect.get(Renewal.prototype, 'begin');
      vi.spyOn(Renewal.prototype, 'begin').mockImplementation(function (this: Renewal) {
        begin.call(this);
        return () => {};
      });
    },
  ],
  [
    'a loss that reaches no running call',
    'told',
    () => {
      const revoke = Reflect.get(SessionPod.prototype, 'revoke');
      vi.spyOn(SessionPod.prototype, 'revoke').mockImplementation(function (this: SessionPod, reason) {
        this.lost.signal.dispatchEvent = () => true;
        revoke.call(this, reason);
      });
    },
  ],
  [
    'a session that is published before its setUp',
    'set up first',
    () => {
      const catchUp = Reflect.get(Directory.prototype, 'catchUp');
      vi.spyOn(Directory.prototype, 'catchUp').mockImplementation(async function (
        this: Directory,
        pod: SessionPod,
        signal,
      ) {
        await catchUp.call(this, pod, signal);
        await pod.publish(Infinity);
      });
    },
  ],
  [
    'a turn whose holder is not told that it has lapsed',
    'one save at a time',
    () => {
      const take = Reflect.get(Turn.prototype, 'take');
      vi.spyOn(Turn.prototype, 'take').mockImplementation(function (this: Turn, isDue) {
        this.lapsed.abort = () => {};
        return take.call(this, isDue);
      });
    },
  ],
  [
    'a pod that is saved from when it is claimed',
    'saved after setUp',
    () => {
      const update = Reflect.get(SessionPod.prototype, 'update');
      vi.spyOn(SessionPod.prototype, 'update').mockImplementation(function (this: SessionPod, pod, record) {
        if (record.state === 'starting') Object.assign(record, { save: { timeoutMs: 12_000 } });
        update.call(this, pod, record);
      });
    },
  ],
  [
    'a failed save that counts as done',
    'sees every write',
    () => {
      const save = Reflect.get(SaveHold.prototype, 'save');
      vi.spyOn(SaveHold.prototype, 'save').mockImplementation(function (this: SaveHold, ...args) {
        return save.apply(this, args).then(() => ({ outcome: 'saved' }));
      });
    },
  ],
  [
    'a turn that renews the claim',
    'not kept too long',
    () => {
      const ifHeld = Reflect.get(Turn.prototype, 'ifHeld');
      vi.spyOn(Turn.prototype, 'ifHeld').mockImplementation(function (this: Turn, decide) {
        return ifHeld.call(this, (own, turn) => {
          const patch: any = decide(own, turn);
          const renewedAt = new Date(Date.parse(own.claim.renewedAt) + 1).toISOString();
          if (turn.beat > 1)
            patch.annotations[CLAIM] = patch.annotations[CLAIM].replace(own.claim.renewedAt, renewedAt);
          return patch;
        });
      });
    },
  ],
];

test.each(bugs)('%s breaks "%s"', async (_, rule, plant) => {
  plant();
  const broken = new Set<Rule | undefined>();
  for (let seed = 1; seed <= SEEDS && !broken.has(rule); seed++)
    broken.add((await simulate(seed)).violation?.rule);
  expect([...broken]).toContain(rule);
});

test('a seed replays exactly, and another seed gives another run', async () => {
  async function traceOf(seed: number) {
    const lines: string[] = [];
    await simulate(seed, { trace: (line) => lines.push(line) });
    return lines;
  }
  const trace = await traceOf(1);
  expect(await traceOf(2)).not.toEqual(trace);
  expect(await traceOf(1)).toEqual(trace);
});
