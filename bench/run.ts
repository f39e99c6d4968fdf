// npm run bench [-- PART... --chart]. Run it while the machine does nothing else.
import { cpus } from 'node:os';
import { parseArgs } from 'node:util';
import { api } from '../test/cluster/harness/api.js';
import { contention } from './contention.js';
import { cpu } from './cpu.js';
import { footprint } from './footprint.js';
import { latency } from './latency.js';
import { refill } from './refill.js';
import { missed } from './report.js';

const parts = { cpu, footprint, contention, refill, latency };
const { positionals, values } = parseArgs({
  allowPositionals: true,
  options: { chart: { type: 'boolean', default: false } },
});
const unknown = positionals.find((name) => !Object.hasOwn(parts, name));
if (unknown)
  throw new Error(`There is no part named ${unknown}. Choose from: ${Object.keys(parts).join(', ')}.`);

const { gitVersion } = await api('GET', '/version');
console.log(`Node ${process.version}, Kubernetes ${gitVersion}, ${cpus().length} × ${cpus()[0]?.model}`);
for (const [name, part] of Object.entries(parts)) {
  if (positionals.length > 0 && !positionals.includes(name)) continue;
  console.log(`\n${name}`);
  await part(values);
}
console.log(`\n${missed.length} target(s) missed`);
process.exitCode = missed.length > 0 ? 1 : 0;
