// npx tsx test/sessions/simulation/soak.ts 1 5000                 runs seeds 1 to 5,000
// npx tsx test/sessions/simulation/soak.ts 42                     replays one seed, with a trace
// npx tsx test/sessions/simulation/soak.ts 1 100 --release 0.2.0  holds that release to today's rules, which it breaks
import { parseArgs } from 'node:util';
import { VERSIONS } from '../../compat/release.js';
import { simulate } from './simulate.js';

const { values, positionals } = parseArgs({
  options: { release: { type: 'string' } },
  allowPositionals: true,
});
const [first = NaN, last = first, ...rest] = positionals.map(Number);
if (!Number.isInteger(first) || !Number.isInteger(last) || last < first || rest.length > 0) {
  console.error('Expected a seed to replay, or the first and the last seed of a range.');
  process.exit(2);
}
const withSessions = VERSIONS.filter((version) => version !== '0.1.0');
const release = withSessions.find((version) => version === values.release);
if (release !== values.release) {
  console.error(`Expected --release to be ${withSessions.join(' or ')}, got "${values.release}".`);
  process.exit(2);
}
// Stack traces take much of a run's time, so only a replay collects them.
if (last > first) Error.stackTraceLimit = 0;

let failed = 0;
for (let seed = first; seed <= last; seed++) {
  const { violation } = await simulate(seed, { release, trace: last > first ? undefined : console.log });
  if (!violation) continue;
  console.log(`seed ${seed} breaks "${violation.rule}" at ${violation.atMs} ms: ${violation.message}`);
  failed++;
}
console.log(`${last - first + 1 - failed} passed, ${failed} failed.`);
process.exitCode = failed ? 1 : 0;
