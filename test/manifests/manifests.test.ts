import { describe, expect, test } from 'vitest';
import {
  imagePreloader,
  placeholderPods,
  poolDeployment,
  poolDisruptionBudget,
  poolRbac,
  reapCronJob,
} from '../../src/manifests/index.js';

const pool = { name: 'face', namespace: 'workers' };
const container = { name: 'worker', image: 'face:1', env: [{ name: 'MODEL', value: 'large' }] };
const deployment = { ...pool, replicas: 3, podSpec: { containers: [container] } };
const placeholders = {
  ...pool,
  replicas: 2,
  image: 'pause:3',
  resources: { cpu: '500m', 'example.com/gpu': 1 },
};
const preloader = { ...pool, images: ['face:1', 'video:2', 'face:1'] };
const reaper = { ...pool, image: 'service:1' };
const withContainer = (change: object) => ({ podSpec: { containers: [{ ...container, ...change }] } });

describe('poolDeployment', () => {
  test('puts the state label in both the selector and the template, and passes the pod through', () => {
    const labels = { app: 'face', status: 'ready' };
    expect(poolDeployment(deployment)).toStrictEqual({
      apiVersion: 'apps/v1',
      kind: 'Deployment',
      metadata: pool,
      spec: {
        replicas: 3,
        strategy: { type: 'RollingUpdate', rollingUpdate: { maxSurge: '100%', maxUnavailable: '50%' } },
        selector: { matchLabels: labels },
        template: { metadata: { labels }, spec: deployment.podSpec },
      },
    });
  });

  test("takes the client's selector and state, and the budget guards the other state", () => {
    const identity = {
      ...pool,
      selector: 'tier=gpu,phase=idle',
      state: { label: 'phase', ready: 'idle', busy: 'taken' },
    };
    expect(poolDeployment({ ...deployment, ...identity }).spec.selector.matchLabels).toEqual({
      tier: 'gpu',
      phase: 'idle',
    });
    expect(poolDisruptionBudget(identity).spec.selector.matchLabels).toEqual({ tier: 'gpu', phase: 'taken' });
  });

  test('keeps extra labels out of the selector, which can never change', () => {
    const { spec } = poolDeployment({
      ...deployment,
      podLabels: { version: '2' },
      podAnnotations: { note: 'x' },
    });
    expect(spec.selector.matchLabels).toEqual({ app: 'face', status: 'ready' });
    expect(spec.template.metadata).toEqual({
      labels: { app: 'face', status: 'ready', version: '2' },
      annotations: { note: 'x' },
    });
  });

  test.each(['kube-idle-pool/former-deletion-cost', 'kube-idle-pool/claim'])(
    'refuses the annotation %s, which only a client may write',
    (key) => {
      const podSpec = { containers: [{ name: 'worker', image: 'worker:1' }] };
      const options = {
        name: 'face',
        namespace: 'workers',
        replicas: 1,
        podSpec,
        podAnnotations: { [key]: '-1' },
      };
      expect(() => poolDeployment(options)).toThrow(`podAnnotations.${key}`);
    },
  );

  test('allows a negative deletion cost, which does not stop a claim', () => {
    const podAnnotations = { 'controller.kubernetes.io/pod-deletion-cost': '-1' };
    const { template } = poolDeployment({ ...deployment, podAnnotations }).spec;
    expect(template.metadata.annotations).toEqual(podAnnotations);
  });

  test('leaves replicas to an autoscaler only when told to', () => {
    expect(poolDeployment({ ...deployment, replicas: 'autoscaled' }).spec).not.toHaveProperty('replicas');
    expect(poolDeployment({ ...deployment, replicas: 0 }).spec.replicas).toBe(0);
  });

  test('takes one rollout limit without losing the other', () => {
    const { strategy } = poolDeployment({ ...deployment, rollingUpdate: { maxSurge: 0 } }).spec;
    expect(strategy!.rollingUpdate).toEqual({ maxSurge: 0, maxUnavailable: '50%' });
  });
});

describe('poolRbac', () => {
  const pods = { apiGroups: [''], resources: ['pods'], verbs: ['get', 'list', 'watch', 'patch', 'delete'] };

  test('grants five verbs on pods, and an empty list of Deployments grants nothing more', () => {
    expect(poolRbac(pool)[1].rules).toEqual([pods]);
    expect(poolRbac({ ...pool, autoscale: [], overflow: [] })[1].rules).toEqual([pods]);
  });

  test.each([
    [
      { autoscale: ['a', 'b'] },
      { resources: ['deployments/scale'], resourceNames: ['a', 'b'], verbs: ['get', 'patch'] },
    ],
    [{ portForward: true }, { resources: ['pods/portforward'], verbs: ['create', 'get'] }],
    [{ exec: true }, { resources: ['pods/exec'], verbs: ['create', 'get'] }],
  ])('adds one rule for %j', (option, rule) => {
    expect(poolRbac({ ...pool, ...option })[1].rules).toMatchObject([pods, rule]);
  });

  test('lets checkPool list what its rules read, and do nothing more', () => {
    const [, ...rules] = poolRbac({ ...pool, checkPool: true })[1].rules;
    expect(rules.flatMap(({ resources, verbs }) => resources.map((each) => `${verbs} ${each}`))).toEqual([
      'list deployments',
      'list services',
      'list events',
      'list networkpolicies',
      'list poddisruptionbudgets',
      'list horizontalpodautoscalers',
    ]);
  });

  test('lets overflow create pods and read only the named Deployments', () => {
    expect(poolRbac({ ...pool, overflow: ['face'] })[1].rules).toEqual([
      pods,
      { apiGroups: [''], resources: ['pods'], verbs: ['create'] },
      { apiGroups: ['apps'], resources: ['deployments'], resourceNames: ['face'], verbs: ['get'] },
    ]);
  });

  test("binds an account from another namespace to a Role in the pool's", () => {
    const serviceAccount = { name: 'api', namespace: 'front' };
    expect(poolRbac({ ...pool, serviceAccount })).toMatchObject([
      { kind: 'ServiceAccount', metadata: serviceAccount },
      { kind: 'Role', metadata: pool },
      { kind: 'RoleBinding', metadata: pool, roleRef: { name: 'face' }, subjects: [serviceAccount] },
    ]);
  });
});

test("placeholders ask for a worker's room, at a priority below any ordinary pod", () => {
  const [priorityClass, { spec }] = placeholderPods(placeholders);
  const room = { cpu: '500m', 'example.com/gpu': '1' };
  expect(priorityClass).toMatchObject({ value: -1, preemptionPolicy: 'Never' });
  expect(spec.template.spec).toMatchObject({
    priorityClassName: priorityClass.metadata.name,
    terminationGracePeriodSeconds: 0,
    containers: [{ image: 'pause:3', resources: { requests: room, limits: room } }],
  });
});

test('the preloader keeps one container running for each distinct image', () => {
  const { containers } = imagePreloader(preloader).spec.template.spec;
  expect(containers.map(({ image }) => image)).toEqual(['face:1', 'video:2']);
});

test("placeholders and preloaders go where they are sent, and never carry a pool's labels", () => {
  const placement = {
    nodeSelector: { gpu: 'yes' },
    affinity: { nodeAffinity: {} },
    tolerations: [{ key: 'gpu', operator: 'Exists' }],
    imagePullSecrets: [{ name: 'pull' }],
  };
  for (const { spec } of [
    placeholderPods({ ...placeholders, ...placement })[1],
    imagePreloader({ ...preloader, ...placement }),
  ]) {
    expect(spec.template.spec).toMatchObject(placement);
    expect(Object.keys(spec.template.metadata.labels)).toEqual([expect.stringMatching(/^kube-idle-pool\//)]);
  }
});

describe('the user of the pods', () => {
  const contextOf = (spec: object) => (spec as any).securityContext;
  const contexts = (options: object) =>
    [
      placeholderPods({ ...placeholders, ...options })[1].spec,
      imagePreloader({ ...preloader, ...options }).spec,
      reapCronJob({ ...reaper, ...options }).spec.jobTemplate.spec,
    ].map(({ template }) => contextOf(template.spec));
  const restricted = { runAsNonRoot: true, seccompProfile: { type: 'RuntimeDefault' } };

  test('is fixed by default so that a root image runs, and null leaves it to the cluster', () => {
    expect(contexts({})).toStrictEqual(Array(3).fill({ ...restricted, runAsUser: 65_535 }));
    expect(contexts({ runAsUser: 1000 })).toStrictEqual(Array(3).fill({ ...restricted, runAsUser: 1000 }));
    expect(contexts({ runAsUser: null })).toStrictEqual(Array(3).fill(restricted));
  });

  test.each([
    ['registry.k8s.io/pause:3.10', undefined],
    ['rancher/mirrored-pause:3.6', undefined],
    ['pause:3.10.1@sha256:0123', undefined],
    ['registry.k8s.io/pause:3.4.1', 65_535],
    ['registry.k8s.io/pause', 65_535],
    ['example.com/no-pause:3.9', 65_535],
  ])('for placeholders of %s is %s', (image, user) => {
    const { template } = placeholderPods({ ...placeholders, image })[1].spec;
    expect(contextOf(template.spec).runAsUser).toBe(user);
  });
});

describe('reapCronJob', () => {
  const podOf = (options: object): any =>
    reapCronJob({ ...reaper, ...options }).spec.jobTemplate.spec.template.spec;

  test("reaps the pool of the same name, under poolRbac's account", () => {
    expect(podOf({})).toMatchObject({
      serviceAccountName: poolRbac(pool)[0].metadata.name,
      containers: [
        {
          command: ['kube-idle-pool'],
          args: ['reap', '-n', 'workers', '-l', 'app=face', '--older-than', '10m'],
        },
      ],
    });
    expect(podOf({})).not.toHaveProperty('automountServiceAccountToken');
  });

  test('passes any selector as one argument, with the age and a state label of your own', () => {
    const options = {
      selector: 'tier in (a,b),phase=idle',
      state: { label: 'phase', ready: 'idle' },
      olderThanMs: 90_000,
    };
    expect(podOf(options).containers[0].args.slice(4)).toEqual([
      'tier in (a,b)',
      '--older-than',
      '90s',
      '--state-label=phase',
      '--state-ready=idle',
    ]);
  });
});

test('manifests are plain data that share no object, so YAML gets no aliases and edits stay local', () => {
  const manifests = [
    poolDeployment(deployment),
    ...poolRbac(pool),
    poolDisruptionBudget(pool),
    ...placeholderPods(placeholders),
    imagePreloader(preloader),
    reapCronJob(reaper),
  ];
  expect(JSON.parse(JSON.stringify(manifests))).toStrictEqual(manifests);
  const objectsIn = (value: any): object[] =>
    typeof value === 'object' ? [value, ...Object.values(value).flatMap(objectsIn)] : [];
  const objects = objectsIn([manifests, deployment, placeholders, preloader]);
  expect(new Set(objects).size).toBe(objects.length);
});

const circular: any = { containers: [container] };
circular.self = circular;

describe.each<[string, (options: any) => unknown, object, [string, object][]]>([
  [
    'poolDeployment',
    poolDeployment,
    deployment,
    [
      ...[-1, 1.5, NaN, Infinity, undefined].map((replicas): [string, object] => ['replicas', { replicas }]),
      ['selector', { selector: 'app in (a,b)' }],
      ['selector', { selector: 'app=a,app=b' }],
      ['selector', { selector: {} }],
      ['podLabels.status', { podLabels: { status: 'busy' } }],
      ['podSpec', { podSpec: undefined }],
      ['podSpec', { podSpec: circular }],
      ['podSpec.containers', { podSpec: { containers: [] } }],
      ['podSpec.containers[0].name', { podSpec: { containers: [null] } }],
      ['podSpec.containers[0].image', withContainer({ image: undefined })],
      [
        'podSpec.containers[0].readinessProbe.periodSeconds',
        withContainer({ readinessProbe: { periodSeconds: NaN } }),
      ],
      [
        'podSpec.containers[0].livenessProbe.grpc.port',
        withContainer({ livenessProbe: { grpc: { port: 0 } } }),
      ],
      [
        'podSpec.containers[0].startupProbe.httpGet.port',
        withContainer({ startupProbe: { httpGet: { port: 'web' } } }),
      ],
      ['podSpec.restartPolicy', { podSpec: { containers: [container], restartPolicy: 'Never' } }],
      [
        'podSpec.terminationGracePeriodSeconds',
        { podSpec: { containers: [container], terminationGracePeriodSeconds: -1 } },
      ],
      ['rollingUpdate.maxUnavailable', { rollingUpdate: { maxUnavailable: '101%' } }],
      ['rollingUpdate.maxUnavailable', { rollingUpdate: { maxUnavailable: 0, maxSurge: '0%' } }],
    ],
  ],
  [
    'poolRbac',
    poolRbac,
    pool,
    [
      ['serviceAccount.namespace', { serviceAccount: { namespace: 'a.b' } }],
      ['autoscale', { autoscale: true }],
      ['autoscale[0]', { autoscale: [''] }],
      ['overflow', { overflow: true }],
      ['overflow[0]', { overflow: ['*'] }],
      ['exec', { exec: 'false' }],
      ['portForward', { portForward: 'false' }],
    ],
  ],
  ['poolDisruptionBudget', poolDisruptionBudget, pool, [['state.busy', { state: { busy: 'ready' } }]]],
  [
    'placeholderPods',
    placeholderPods,
    placeholders,
    [
      ['replicas', { replicas: undefined }],
      ['priority', { priority: 0 }],
      ['image', { image: undefined }],
      ['resources', { resources: {} }],
      ...[-1, NaN, '1 core'].map((cpu): [string, object] => ['resources.cpu', { resources: { cpu } }]),
    ],
  ],
  [
    'imagePreloader',
    imagePreloader,
    preloader,
    [
      ['images', { images: [] }],
      ['images[1]', { images: ['a', ''] }],
      ['tolerations[0]', { tolerations: ['gpu'] }],
      ['runAsUser', { runAsUser: 0 }],
    ],
  ],
  [
    'reapCronJob',
    reapCronJob,
    reaper,
    [
      ['name', { name: 'a'.repeat(53) }],
      ['image', { image: undefined }],
      ['selector.app', { selector: 'app=$(HOME)' }],
      ['command', { command: 'npx kube-idle-pool' }],
      ['olderThanMs', { olderThanMs: '10m' }],
      ['schedule', { schedule: '0 */5 * * * *' }],
      ['serviceAccountName', { serviceAccountName: '' }],
    ],
  ],
])('%s', (_, builder, sound, faults) => {
  const common: [string, object][] = [
    ['name', { name: 'Face' }],
    ['namespace', { namespace: undefined }],
    ['misspelt', { misspelt: 1 }],
  ];
  test.each([...common, ...faults])('refuses a bad %s by name', (field, change) => {
    expect(() => builder({ ...sound, ...change })).toThrow(
      expect.objectContaining({ code: 'INVALID_CONFIG', message: expect.stringContaining(`\`${field}\``) }),
    );
  });
});
