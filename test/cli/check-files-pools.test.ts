import { expect, test } from 'vitest';
import { stringify } from 'yaml';
import { CASES, hpa, policy, pool, ready, service, verdictsOf, withPool } from '../check/objects.js';
import { scratch } from '../kube/loopback-api.js';
import { runCli } from './run-cli.js';

const yaml = (objects: object[]) => objects.map((object) => stringify(object)).join('---\n');

async function check(objects: object[], args = '') {
  const { code, stdout, stderr } = await runCli(`check -f - -o json ${args}`, { stdin: yaml(objects) });
  expect(stderr).toBe('');
  const { findings } = JSON.parse(stdout);
  expect(code).toBe(findings.some(({ severity }: any) => severity === 'error') ? 1 : 0);
  return verdictsOf(findings);
}

const copied = policy('copied', { matchLabels: ready });
const within = (namespace: string, object: any) => ({
  ...object,
  metadata: { ...object.metadata, namespace },
});

function labelled(labels: object, matchLabels = labels, name = 'worker') {
  const { spec, ...rest } = pool();
  const template = { ...spec.template, metadata: { labels } };
  return { ...rest, metadata: { name }, spec: { selector: { matchLabels }, template } };
}

test.each(CASES)('-f judges %s', async (_, objects, expected) => {
  expect(await check(withPool(objects))).toEqual(expected);
});

test('the files are judged together, and a finding names the file and the object to edit', async () => {
  const { root, write } = scratch();
  write('pool.yaml', yaml([pool()]));
  const file = write('policy.yaml', yaml([copied]));
  const { stdout } = await runCli(`check -f ${root} -o json`);
  expect(JSON.parse(stdout).findings).toMatchObject([
    {
      file,
      object: 'NetworkPolicy/copied',
      path: 'spec.podSelector',
      message: expect.stringContaining('Deployment/worker'),
    },
  ]);
});

test('an object in another namespace is no neighbour, and one that names none may be', async () => {
  expect(await check([within('a', pool()), within('b', copied), within('b', hpa('worker'))])).toEqual([]);
  expect(await check([within('a', pool()), within('a', copied)])).toHaveLength(1);
  expect(await check([within('a', pool()), copied])).toHaveLength(1);
  expect(await check([pool(), within('a', copied)])).toHaveLength(1);
  expect(await check([pool(), copied, within('b', policy('deny', {}))])).toHaveLength(1);
});

test("another API's NetworkPolicy does not pass for one that covers every pod", async () => {
  const calico = { ...copied, apiVersion: 'projectcalico.org/v3', spec: { selector: 'app == "db"' } };
  expect(await check([pool(), copied, calico])).toEqual(['error network-policy-ends-at-claim']);
});

test("KEDA's ScaledObject counts as the HPA that it makes", async () => {
  const scaled = { apiVersion: 'keda.sh/v1alpha1', kind: 'ScaledObject', metadata: { name: 'queue' } };
  expect(await check([pool(), { ...scaled, spec: { scaleTargetRef: { name: 'worker' } } }])).toEqual([
    'warning hpa-scales-pool',
  ]);
});

test('an ordinary Deployment is not held to the rules of a pool, unless -l says that it is one', async () => {
  const web = [labelled({ app: 'web' }, undefined, 'web'), service({ app: 'web' }), hpa('web')];
  expect(await check(web)).toEqual([]);
  expect(await check([pool(), ...web])).toEqual([]);
  expect(await check(web, '-l app=web')).toContain('error state-label-not-in-template');
});

test('a state label with another value gets a note, and the rules once the flags name it', async () => {
  const objects = [labelled({ app: 'worker', status: 'idle' }, { app: 'worker' })];
  expect(await check(objects)).toEqual(['info not-checked']);
  expect(await check(objects, '--state-ready idle')).toEqual(['error state-label-not-in-selector']);
});

test('a state label that only the selector has marks a pool', async () => {
  expect(await check([pool(), labelled({ app: 'worker' }, ready, 'second')])).toEqual([
    'error state-label-not-in-template',
  ]);
});

test('several Deployments are noted only if -l puts them in one pool', async () => {
  const objects = [pool(), labelled(ready, ready, 'second')];
  expect(await check(objects)).toEqual([]);
  expect(await check(objects, '-l app=worker')).toEqual(['info several-deployments']);
});

test.each([
  { app: { toString: 1 } },
  [{ toString: 1 }],
  null,
  7,
  'text',
  [null],
  { matchLabels: [], matchExpressions: [null, { key: 1, values: 2 }] },
])('a field that holds %j does not stop the check', async (junk) => {
  const spec = {
    podSelector: junk,
    selector: junk,
    ingress: junk,
    policyTypes: junk,
    scaleTargetRef: junk,
  };
  const kinds = ['NetworkPolicy', 'Service', 'PodDisruptionBudget', 'HorizontalPodAutoscaler'];
  const containers = [{ name: 'box', command: junk, args: junk, ports: junk }];
  await check([
    pool({ containers, hostNetwork: junk }, { selector: junk }),
    ...kinds.flatMap((kind) => [
      { kind, metadata: junk, spec },
      { kind, spec: junk },
    ]),
  ]);
});

test.each(['examples/sandbox/pool.yaml', 'examples/sandbox/service.yaml', 'examples/sandbox'])(
  '%s has no problems',
  async (path) => {
    expect(await runCli(['check', '-f', new URL(`../../${path}`, import.meta.url).pathname])).toMatchObject({
      code: 0,
      stdout: expect.stringMatching(/^Checked .*: no problems\.\n$/),
    });
  },
);

test("a dump of a pool's ReplicaSets and pods adds no finding to its Deployment's", async () => {
  const ownerReferences = [{ kind: 'Deployment', controller: true }];
  const old = {
    ...pool({}, { replicas: 0 }),
    kind: 'ReplicaSet',
    metadata: { name: 'old', ownerReferences },
  };
  const { spec } = pool().spec.template;
  const idle = { kind: 'Pod', metadata: { name: 'idle', labels: ready, ownerReferences }, spec };
  const busy = { kind: 'Pod', metadata: { name: 'busy', labels: { ...ready, status: 'busy' } }, spec };
  for (const args of ['', '-l app=worker']) {
    expect(await check([pool(), old, idle, busy, copied], args)).toEqual([
      'error network-policy-ends-at-claim',
    ]);
  }
});

test('a -c that names no container is a usage error, unless the pool has no containers at all', async () => {
  expect(await runCli('check -f - -c absent', { stdin: yaml([pool()]) })).toMatchObject({ code: 2 });
  expect(await check([pool({ containers: [] })], '-c absent')).toEqual(['error no-containers']);
});
