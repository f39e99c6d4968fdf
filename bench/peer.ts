// npm run bench:peer [-- PART...]. Compares this library with agent-sandbox on one cluster.
// Run it while the machine does nothing else.
import { api } from '../test/cluster/harness/api.js';
import { VERSION } from './agent-sandbox-build.js';
import { choose } from './choose.js';
import { calls } from './peer-calls.js';
import { claims } from './peer-claims.js';
import { firstResult } from './peer-first-result.js';
import { finish, machine } from './report.js';

// The claims come last, because the cluster goes on deleting their hundreds of pods for a while.
const chosen = choose('part', { calls, first: firstResult, claims }, process.argv.slice(2));

console.log(`${machine((await api('GET', '/version')).gitVersion)}, agent-sandbox ${VERSION}`);
for (const [, part] of chosen) await part();
finish();
