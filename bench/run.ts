// npm run bench [-- PART... --chart]. Run it while the machine does nothing else.
import { parseArgs } from 'node:util';
import { api } from '../test/cluster/harness/api.js';
import { burst } from './burst.js';
import { choose } from './choose.js';
import { contention } from './contention.js';
import { cpu } from './cpu.js';
import { exec } from './exec/index.js';
import { footprint } from './footprint.js';
import { latency, releases } from './latency.js';
import { leases } from './leases.js';
import { proxy } from './proxy/index.js';
import { refill } from './refill.js';
import { finish, machine, reportFailure } from './report.js';

const parts = { cpu, leases, footprint, contention, burst, refill, exec, proxy, releases, latency };
const { positionals, values } = parseArgs({
  allowPositionals: true,
  options: { chart: { type: 'boolean', default: false } },
});
const chosen = choose('part', parts, positionals);

console.log(machine((await api('GET', '/version')).gitVersion));
for (const [name, part] of chosen) {
  console.log(`\n${name}`);
  const start = performance.now();
  // A whole run is long, so one part's failure must not cost the figures of the others.
  await part(values).catch((error: unknown) => reportFailure(name, error));
  console.log(`${name} took ${Math.round((performance.now() - start) / 1000)} s`);
}
finish();
// A part that failed may have left a watch open, which would keep the process and its cluster running.
process.exit();
