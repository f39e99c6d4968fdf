// A pool and its neighbours, and what the rules that need no cluster should say of them, live and in files alike.
export const ready = { app: 'worker', status: 'ready' };
const busy = { app: 'worker', status: 'busy' };
const all = { app: 'worker' };

export const server = {
  name: 'worker',
  image: 'worker',
  ports: [{ containerPort: 80 }],
  readinessProbe: { httpGet: { port: 80 }, periodSeconds: 1 },
};

export function pool(podSpec: object = {}, spec: object = {}) {
  const template = { metadata: { labels: ready }, spec: { containers: [server], ...podSpec } };
  return {
    apiVersion: 'apps/v1',
    kind: 'Deployment',
    metadata: { name: 'worker' },
    spec: { replicas: 1, selector: { matchLabels: ready }, template, ...spec },
  };
}

const object = (apiVersion: string, kind: string, name: string, spec: object) => ({
  apiVersion,
  kind,
  metadata: { name },
  spec,
});

export const policy = (name: string, podSelector: object, spec: object = {}) =>
  object('networking.k8s.io/v1', 'NetworkPolicy', name, { podSelector, ...spec });
export const service = (selector?: object, spec: object = {}) =>
  object('v1', 'Service', 'front', { selector, ports: [{ port: 80 }], ...spec });
export const budget = (name: string, matchLabels?: object) =>
  object('policy/v1', 'PodDisruptionBudget', name, {
    minAvailable: 1,
    selector: matchLabels && { matchLabels },
  });
export const hpa = (name: string, kind = 'Deployment') =>
  object('autoscaling/v2', 'HorizontalPodAutoscaler', 'cpu', {
    scaleTargetRef: { apiVersion: 'apps/v1', kind, name },
    maxReplicas: 5,
  });

const where = (key: string, operator: string, values?: string[]) => ({
  matchExpressions: [{ key, operator, values }],
});
const both = { policyTypes: ['Ingress', 'Egress'] };
const from = (...selectors: object[]) => ({
  ingress: [{ from: selectors.map((podSelector) => ({ podSelector })) }],
});
const idle = (spec?: object) => policy('idle', { matchLabels: ready }, spec);
const running = (...command: string[]) => pool({ containers: [{ name: 'box', image: 'box', command }] });

const DROPS = 'network-policy-ends-at-claim';

/** Each case has a name, its objects and its findings. The pool is `pool()` unless the objects have a Deployment. */
export const CASES: [string, { kind: string }[], string[]][] = [
  ["a policy with the Deployment's selector", [idle()], [`error ${DROPS}`]],
  ['a policy on "status in (ready)"', [policy('p', where('status', 'In', ['ready']))], [`error ${DROPS}`]],
  [
    'a policy on "status notin (busy)"',
    [policy('p', where('status', 'NotIn', ['busy']))],
    [`error ${DROPS}`],
  ],
  ['a policy on both states', [policy('p', where('status', 'In', ['ready', 'busy']))], []],
  ['a policy on any state', [policy('p', where('status', 'Exists'))], []],
  ['a policy on busy pods only', [policy('p', { matchLabels: busy })], []],
  ["a policy on another pool's idle pods", [policy('p', { matchLabels: { ...ready, app: 'other' } })], []],
  ['a policy for each state', [idle(from({})), policy('busy', { matchLabels: busy })], []],
  ['a pair that forgets egress', [idle(both), policy('busy', { matchLabels: busy })], [`error ${DROPS}`]],
  [
    'a pair that forgets the egress that rules imply',
    [idle({ egress: [{}] }), policy('busy', { matchLabels: busy })],
    [`error ${DROPS}`],
  ],
  ['a needless policy beside a default deny', [idle(), policy('deny', {})], []],
  ['a way in that closes at the claim', [idle(from({})), policy('deny', {})], [`warning ${DROPS}`]],
  [
    'a way out that closes at the claim',
    [idle({ egress: [{}] }), policy('deny', {}, both)],
    [`info ${DROPS}`],
  ],
  [
    'a policy that admits only idle pods elsewhere',
    [policy('db', { matchLabels: { app: 'db' } }, from({ matchLabels: ready }))],
    ['warning network-policy-peer-ends-at-claim'],
  ],
  [
    "a policy that admits only idle pods, and another namespace's",
    [
      policy(
        'db',
        { matchLabels: { app: 'db' } },
        {
          ingress: [
            {
              from: [
                { podSelector: { matchLabels: ready } },
                { namespaceSelector: { matchLabels: { team: 'a' } }, podSelector: {} },
              ],
            },
          ],
        },
      ),
    ],
    ['warning network-policy-peer-ends-at-claim'],
  ],
  [
    'a policy that admits claimed pods only on another port',
    [
      policy(
        'db',
        { matchLabels: { app: 'db' } },
        {
          ingress: [
            { from: [{ podSelector: { matchLabels: ready } }] },
            { from: [{ podSelector: {} }], ports: [{ port: 9090 }] },
          ],
        },
      ),
    ],
    ['warning network-policy-peer-ends-at-claim'],
  ],
  [
    'a policy that admits both states elsewhere',
    [policy('db', { matchLabels: { app: 'db' } }, from({ matchLabels: ready }, { matchLabels: busy }))],
    [],
  ],
  [
    "a policy that keeps the pool's pods from each other",
    [policy('p', { matchLabels: all }, from(where('app', 'NotIn', ['worker'])))],
    [],
  ],
  [
    "a policy with a ReplicaSet's selector",
    [policy('p', { matchLabels: { ...ready, 'pod-template-hash': 'abc' } })],
    [`error ${DROPS}`, 'warning selects-one-revision'],
  ],
  [
    "a policy on some other Deployment's revision",
    [policy('p', where('pod-template-hash', 'In', ['a']))],
    [],
  ],
  ["a budget with the Deployment's selector", [budget('idle', ready)], ['warning budget-ends-at-claim']],
  ['a budget for each state', [budget('idle', ready), budget('busy', busy)], []],
  ['a budget on busy pods', [budget('busy', busy)], []],
  [
    'a budget on idle pods beside one that selects nothing',
    [budget('idle', ready), budget('none')],
    ['warning budget-ends-at-claim'],
  ],
  [
    'a budget on one revision',
    [budget('busy', { ...busy, 'pod-template-hash': 'abc' })],
    ['warning selects-one-revision'],
  ],
  ['a Service on all pods', [service(all)], ['warning service-selects-pool']],
  ['a Service on idle pods', [service(ready)], ['warning service-selects-pool']],
  ['a Service on busy pods', [service(busy)], ['warning service-selects-pool']],
  ['a headless Service', [service(all, { clusterIP: 'None' })], ['info service-selects-pool']],
  ['a Service on other pods', [service({ app: 'web' })], []],
  ['Services with no selector', [service(), service({}), service(all, { type: 'ExternalName' })], []],
  ['an HPA on the Deployment', [hpa('worker')], ['warning hpa-scales-pool']],
  ['HPAs on other workloads', [hpa('web'), hpa('worker', 'StatefulSet')], []],
  ['hostNetwork with a declared port', [pool({ hostNetwork: true })], ['warning host-network']],
  [
    'hostNetwork with an undeclared port',
    [pool({ hostNetwork: true, containers: [{ ...server, ports: undefined }] })],
    ['error host-network', 'warning no-port'],
  ],
  [
    'a hostPort',
    [pool({ containers: [{ ...server, ports: [{ containerPort: 80, hostPort: 80 }] }] })],
    ['warning host-port'],
  ],
  [
    'a selector without the state label',
    [pool({}, { selector: { matchLabels: all } })],
    ['error state-label-not-in-selector'],
  ],
  ['no replicas', [pool({}, { replicas: 0 })], ['warning no-replicas']],
  ['a sandbox that sleeps', [running('sleep', 'infinity')], []],
  ['a sandbox that tails nothing', [running('/usr/bin/tini', '--', 'tail', '-f', '/dev/null')], []],
  [
    'a sandbox whose shell waits',
    [running('/bin/sh', '-c', 'trap "exit 0" TERM; while :; do sleep 365d & wait $!; done')],
    [],
  ],
  [
    'a sandbox that outlives its sleep',
    [running('sh', '-c', "trap '' HUP TERM; sleep 0 || exit; while :; do command eval 'sleep 86400'; done")],
    [],
  ],
  [
    'a sandbox that has work to do before it waits',
    [running('sh', '-c', 'pip install numpy && sleep infinity')],
    ['warning no-readiness-probe', 'info no-port'],
  ],
  [
    'a server in the background of a shell that waits',
    [running('sh', '-c', 'sleep 1; httpd -f & wait')],
    ['warning no-readiness-probe', 'info no-port'],
  ],
];

export const withPool = (objects: { kind: string }[]) =>
  objects.some(({ kind }) => kind === 'Deployment') ? objects : [pool(), ...objects];

export const verdictsOf = (findings: { severity: string; rule: string }[]) =>
  findings.map(({ severity, rule }) => `${severity} ${rule}`);
