// npm run bench [-- PART... --chart]. Run it while the machine does nothing else.
import { parseArgs } from 'node:util';
import { api } from '../test/cluster/harness/api.js';
import { burst } from './burst.js';
import { contention } from './contention.js';
import { cpu } from './cpu.js';
import { exec } from './exec.js';
import { footprint } from './footprint.js';
import { latency, releases } from './latency.js';
import { leases } from './leases.js';
import { refill } from './refill.js';
import { finish, machine, reportFailure } from './report.js';

const parts = { cpu, leases, footprint, contention, burst, refill, exec, releases, latency };
const { positionals, values } = parseArgs({
  allowPositionals: true,
  options: { chart: { type: 'boolean', default: false } },
});
const unknown = positionals.find((name) => !Object.hasOwn(parts, name));
if (unknown)
  throw new Error(`There is no part named ${unknown}. Choose from: ${Object.keys(parts).join(', ')}.`);

console.log(machine((await api('GET', '/version')).gitVersion));
for (const [name, part] of Object.entries(parts)) {
  if (positionals.length > 0 && !positionals.includes(name)) continue;
  console.log(`\n${name}`);
  const start = performance.now();
  // A whole run is long, so one part's failure must not cost the figures of the others.
  await part(values).catch((error: unknown) => reportFailure(name, error));
  console.log(`${name} took ${Math.round((performance.now() - start) / 1000)} s`);
}
finish();
// A part that failed may have left a watch open, which would keep the process and its cluster running.
process.exit();
