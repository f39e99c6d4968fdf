// Compiled, never run: what the builders return must go into client-node's calls with no cast.
import type * as k8s from '@kubernetes/client-node';
import {
  imagePreloader,
  placeholderPods,
  poolDeployment,
  poolDisruptionBudget,
  poolRbac,
} from '../../src/manifests/index.js';
import { livenessProbe, poolProbes, readinessProbe, startupProbe } from '../../src/probes/index.js';

declare const podSpec: k8s.V1PodSpec;
const pool = { name: 'face', namespace: 'workers' };
const httpGet = { port: 'http' };
const { nodeSelector, affinity, tolerations, imagePullSecrets } = podSpec;
const placement = { nodeSelector, affinity, tolerations, imagePullSecrets };

export const probes: k8s.V1Probe[] = [
  readinessProbe({ httpGet }),
  livenessProbe({ grpc: { port: 1 } }),
  startupProbe({ exec: { command: ['true'] }, maxStartupSeconds: 1 }),
];
export const deployments: k8s.V1Deployment[] = [
  poolDeployment({ ...pool, replicas: 1, podSpec }),
  poolDeployment({
    ...pool,
    replicas: 1,
    podSpec: {
      runtimeClassName: 'gvisor',
      containers: [
        { name: 'worker', image: 'face', args: ['-v'], ...poolProbes({ httpGet, maxStartupSeconds: 1 }) },
      ],
    },
  }),
];
export const rbac: [k8s.V1ServiceAccount, k8s.V1Role, k8s.V1RoleBinding] = poolRbac(pool);
export const budget: k8s.V1PodDisruptionBudget = poolDisruptionBudget(pool);
export const placeholders: [k8s.V1PriorityClass, k8s.V1Deployment] = placeholderPods({
  ...pool,
  ...placement,
  replicas: 1,
  image: 'pause',
  resources: { cpu: 1 },
});
export const preloader: k8s.V1DaemonSet = imagePreloader({ ...pool, ...placement, images: ['face'] });
export const objects: k8s.KubernetesObject[] = [poolDisruptionBudget(pool), ...poolRbac(pool)];

// @ts-expect-error The check has teeth: one kind is not another.
export const mismatch: k8s.V1Deployment = poolDisruptionBudget(pool);
