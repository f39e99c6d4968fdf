// From R, P and T to a running pool. The plan goes to stderr and the manifests to stdout:
//
//   npx tsx examples/plan-pool.ts --rate 10 --processing 2 --replenish 7 --image face:1.4 | kubectl apply -f -
//
// The worker must answer GET / on port 8080 once it is warm. Words after `--` replace the image's command.
import { parseArgs } from 'node:util';
import { poolDeployment, poolDisruptionBudget, poolRbac } from 'kube-idle-pool/manifests';
import { poolProbes } from 'kube-idle-pool/probes';
import { planPool } from 'kube-idle-pool/sizing';

const { values, positionals: command } = parseArgs({
  allowPositionals: true,
  options: {
    rate: { type: 'string' },
    processing: { type: 'string' },
    replenish: { type: 'string' },
    image: { type: 'string' },
    name: { type: 'string', default: 'worker' },
    namespace: { type: 'string', default: 'workers' },
  },
});
const { rate, processing, replenish, image, name, namespace } = values;
if (!rate || !processing || !replenish || !image) {
  console.error(
    'Usage: --rate R --processing P --replenish T --image IMAGE [--name NAME] [--namespace NAMESPACE]',
  );
  process.exit(2);
}

const requests = { cpu: '100m', memory: '64Mi' };
const plan = planPool({
  requestsPerSecond: Number(rate),
  processingSeconds: Number(processing),
  replenishSeconds: Number(replenish),
  resources: requests,
});
console.error(
  `${plan.replicas} replicas: ${(plan.missProbability * 100).toFixed(2)}% of callers wait. ` +
    `The nodes must hold ${plan.totalPods} pods and ${plan.totalResources.cpu} cores.`,
);
for (const { message, fix } of plan.warnings) console.error(`Warning: ${message} ${fix}`);

const worker = {
  name: 'worker',
  image,
  ...(command.length > 0 && { command }),
  ports: [{ name: 'http', containerPort: 8080 }],
  resources: { requests },
  // T is a mean, and a boot on a crowded node takes longer.
  ...poolProbes({
    httpGet: { path: '/', port: 'http' },
    maxStartupSeconds: Math.max(30, 3 * Number(replenish)),
  }),
};
const pool = { name, namespace };
const items = [
  { apiVersion: 'v1', kind: 'Namespace', metadata: { name: namespace } },
  poolDeployment({ ...pool, replicas: plan.replicas, podSpec: { containers: [worker] } }),
  poolDisruptionBudget(pool),
  ...poolRbac({ name: `${name}-client`, namespace }),
];
console.log(JSON.stringify({ apiVersion: 'v1', kind: 'List', items }, null, 2));
