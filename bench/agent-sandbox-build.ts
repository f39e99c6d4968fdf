// Compiles agent-sandbox's controller and daemon from its Go module, unless the cache has them. It needs Go and a
// module proxy, so `npm run bench:peer` runs it before entering the cluster's network.
import { execFileSync } from 'node:child_process';
import { existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { basename, join } from 'node:path';

const MODULE = 'sigs.k8s.io/agent-sandbox';
export const VERSION = 'v1.0.13';

const cache = join(
  process.env.XDG_CACHE_HOME || join(homedir(), '.cache'),
  'kube-idle-pool',
  `agent-sandbox-${VERSION}`,
);
export const controllerPath = join(cache, 'agent-sandbox-controller');
export const daemonPath = join(cache, 'sandboxd');
export const crdsPath = join(cache, 'crds.yaml');

function go(...args: string[]): string {
  const env = { ...process.env, CGO_ENABLED: '0', GOBIN: cache };
  return execFileSync('go', args, {
    cwd: cache,
    env,
    encoding: 'utf8',
    stdio: ['ignore', 'pipe', 'inherit'],
  });
}

mkdirSync(cache, { recursive: true });
if (!existsSync(crdsPath)) {
  const folder = join(JSON.parse(go('mod', 'download', '-json', `${MODULE}@${VERSION}`)).Dir, 'k8s/crds');
  const documents = readdirSync(folder).map((file) => readFileSync(join(folder, file), 'utf8'));
  writeFileSync(crdsPath, documents.join('\n---\n'));
}
for (const [path, source] of [
  [daemonPath, 'packages/sandboxd/cmd/sandboxd'],
  [controllerPath, 'cmd/agent-sandbox-controller'],
] as const) {
  if (existsSync(path)) continue;
  console.log(`Compiling ${basename(path)} ${VERSION}. This takes a few minutes, once.`);
  go('install', `${MODULE}/${source}@${VERSION}`);
}
