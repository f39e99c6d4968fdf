// npm run soak                            seeds 1 to 10,000
// npm run soak -- --from 501 --seeds 100  seeds 501 to 600
// npm run soak -- --bail                  stops at the first failure
// npm run soak -- --seed 42               replays one seed, with a trace
// npm run soak -- --release 0.2.0         holds that release to today's rules, which it breaks
import { parseArgs } from 'node:util';
import { VERSIONS } from '../compat/release.js';
import { simulate } from './simulate.js';

const { values } = parseArgs({
  options: {
    seed: { type: 'string' },
    from: { type: 'string', default: '1' },
    seeds: { type: 'string', default: '10000' },
    release: { type: 'string' },
    bail: { type: 'boolean', default: false },
  },
});

function wholeNumber(name: 'seed' | 'from' | 'seeds') {
  if (/^[1-9]\d{0,8}$/.test(values[name] ?? '')) return Number(values[name]);
  console.error(`Expected --${name} to be a whole number from 1 to 999999999, got "${values[name]}".`);
  process.exit(2);
}

const isReplay = values.seed !== undefined;
const [from, seeds] = isReplay ? [wholeNumber('seed'), 1] : [wholeNumber('from'), wholeNumber('seeds')];
// Stack traces take much of a run's time, so only a replay collects them.
if (!isReplay) Error.stackTraceLimit = 0;

const release = VERSIONS.find((version) => version === values.release);
if (release !== values.release) {
  console.error(`Expected --release to be ${VERSIONS.join(' or ')}, got "${values.release}".`);
  process.exit(2);
}

const totals: Record<string, number> = {};
let [passed, failed] = [0, 0];
for (let seed = from; seed < from + seeds && !(values.bail && failed); seed++) {
  const { violation, counts } = await simulate(seed, { release, trace: isReplay ? console.log : undefined });
  for (const [what, count] of Object.entries(counts)) totals[what] = (totals[what] ?? 0) + count;
  if (violation) {
    console.log(`seed ${seed} breaks "${violation.rule}" at ${violation.atMs} ms: ${violation.message}`);
    failed++;
  } else passed++;
  if ((passed + failed) % 1000 === 0) console.log(`${passed + failed} of ${seeds} seeds run`);
}

for (const what of isReplay ? [] : Object.keys(totals).sort()) {
  console.log(`${String(totals[what]).padStart(8)}  ${what}`);
}
const { user, system } = process.cpuUsage();
console.log(`${passed} passed, ${failed} failed, in ${Math.round((user + system) / 1e6)} s of CPU.`);
if (failed && !isReplay)
  console.log(`Replay a seed with: npm run soak -- ${release ? `--release ${release} ` : ''}--seed N`);
process.exitCode = failed ? 1 : 0;
