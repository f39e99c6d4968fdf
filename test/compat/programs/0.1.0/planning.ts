// The entry points that need no cluster: /sizing, /probes and /manifests.
import assert from 'node:assert/strict';
import {
  imagePreloader,
  placeholderPods,
  poolDeployment,
  poolDisruptionBudget,
  poolRbac,
} from 'kube-idle-pool/manifests';
import {
  lintProbes,
  livenessProbe,
  poolProbes,
  probeTiming,
  readinessProbe,
  startupProbe,
  validateProbe,
} from 'kube-idle-pool/probes';
import {
  burstPoolSize,
  minimumPoolSize,
  missProbability,
  planPool,
  replayArrivals,
  replicasFor,
  steadyPoolSize,
} from 'kube-idle-pool/sizing';

export function sizing() {
  const demand = { requestsPerSecond: 10, replenishSeconds: 7 };
  const load = { ...demand, processingSeconds: 2 };
  const replicas = replicasFor({ ...demand, missProbability: 0.01 });
  assert.ok(missProbability({ ...demand, replicas }) <= 0.01);
  assert.equal(planPool({ ...load, missProbability: 0.01 }).replicas, replicas);
  assert.ok(minimumPoolSize(load) <= steadyPoolSize(load));
  assert.ok(burstPoolSize({ ...load, burstBuffer: 0.5 }) > minimumPoolSize(load));
  assert.equal(replayArrivals({ timestamps: [0, 1, 2], replicas: 2, replenishSeconds: 7 }).misses, 1);
}

export function probes() {
  const httpGet = { path: '/healthz', port: 8080 };
  assert.deepEqual(validateProbe('readiness', readinessProbe({ httpGet })), []);
  assert.deepEqual(validateProbe('liveness', livenessProbe({ httpGet, maxBusySeconds: 60 })), []);
  assert.ok(probeTiming(startupProbe({ httpGet, maxStartupSeconds: 30 })).safeBootSeconds >= 30);
}

export function manifests() {
  const pool = { name: 'ocr', namespace: 'workers' };
  const checks = poolProbes({ httpGet: { path: '/healthz', port: 8080 }, maxStartupSeconds: 30 });
  const containers = [{ name: 'ocr', image: 'ocr:1', ports: [{ containerPort: 8080 }], ...checks }];
  const deployment = poolDeployment({ ...pool, replicas: 3, podSpec: { containers } });
  assert.equal(deployment.spec.selector.matchLabels.status, 'ready');
  assert.deepEqual(
    lintProbes(deployment).filter(({ severity }) => severity === 'error'),
    [],
  );

  const [account, role, binding] = poolRbac({
    ...pool,
    autoscale: ['ocr'],
    checkPool: true,
    portForward: true,
  });
  const [priority, placeholders] = placeholderPods({
    ...pool,
    image: 'pause:1',
    replicas: 1,
    resources: { cpu: 1 },
  });
  const others = [poolDisruptionBudget(pool), imagePreloader({ ...pool, images: ['ocr:1'] })];
  assert.deepEqual(
    [account, role, binding, priority, placeholders, ...others].map(({ kind }) => kind),
    [
      'ServiceAccount',
      'Role',
      'RoleBinding',
      'PriorityClass',
      'Deployment',
      'PodDisruptionBudget',
      'DaemonSet',
    ],
  );
}
