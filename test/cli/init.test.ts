import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { parseAllDocuments } from 'yaml';
import { sandboxManifests, workerManifests } from '../../src/manifests/index.js';
import { runCli } from './run-cli.js';

const SANDBOX = 'init sandbox -n sandboxes --image python:3.13-slim';
const WORKER = 'init worker -n workers --image ocr:1 --port 8080 --ready-path /ready --boot 7s';

/** The printed objects by their kinds, read as YAML 1.1, as kubectl reads them. */
async function printed(args: string | string[]) {
  const { code, stdout, stderr } = await runCli(args);
  expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
  const objects = parseAllDocuments(stdout, { version: '1.1' }).map((document) => document.toJS());
  return Object.fromEntries(objects.map((object) => [object.kind, object]));
}

test.each(['sandbox/pool.yaml', 'http-service-pool.yaml'])(
  'examples/%s is what the command in its heading prints',
  async (name) => {
    const text = readFileSync(new URL(`../../examples/${name}`, import.meta.url), 'utf8');
    const [, args, manifests] = /^#.*\n# +kube-idle-pool (.*)\n([^]*)$/.exec(text)!;
    expect(manifests).toBe((await runCli(args!)).stdout);
  },
);

test('init prints what the builders return, as YAML or as a JSON list', async () => {
  const worker = { namespace: 'workers', image: 'ocr:1', port: 8080, readyPath: '/ready', bootMs: 7000 };
  const sandbox = sandboxManifests({ namespace: 'sandboxes', image: 'python:3.13-slim' });
  expect(Object.values(await printed(WORKER))).toEqual(workerManifests(worker));
  expect(Object.values(await printed(SANDBOX))).toEqual(sandbox);
  expect(JSON.parse((await runCli(`${SANDBOX} -o json`)).stdout).items).toEqual(sandbox);
});

test.each([SANDBOX, `${WORKER} --rate 10`, `${WORKER.replace('7s', '20m')} --service-account web/api`])(
  'check -f finds nothing in what "%s" prints',
  async (args) => {
    const { stdout } = await runCli('check -f - -o json', { stdin: (await runCli(args)).stdout });
    expect(JSON.parse(stdout).findings).toEqual([]);
  },
);

test('the policy covers claimed pods too, comes before the pods, and keeps them from each other', async () => {
  const objects = await printed(SANDBOX);
  expect(Object.keys(objects).at(-1)).toBe('Deployment');
  expect(objects.NetworkPolicy.spec).toEqual({
    podSelector: { matchLabels: { app: 'sandbox' } },
    policyTypes: ['Ingress', 'Egress'],
    ingress: [
      {
        from: [
          {
            namespaceSelector: { matchLabels: { 'kubernetes.io/metadata.name': 'sandboxes' } },
            podSelector: {
              matchExpressions: [{ key: 'status', operator: 'NotIn', values: ['ready', 'busy'] }],
            },
          },
        ],
      },
    ],
  });
});

test("a named account is bound and let in, and is not printed, since it is the user's", async () => {
  const { ServiceAccount, RoleBinding, NetworkPolicy } = await printed(`${WORKER} --service-account web/api`);
  expect(ServiceAccount).toBeUndefined();
  expect(RoleBinding.subjects).toEqual([{ kind: 'ServiceAccount', namespace: 'web', name: 'api' }]);
  expect(NetworkPolicy.spec.ingress).toEqual([
    {
      from: [{ namespaceSelector: { matchLabels: { 'kubernetes.io/metadata.name': 'web' } } }],
      ports: [{ port: 8080, protocol: 'TCP' }],
    },
  ]);
});

test('--rate gives the replicas that size does, and warns of a rate that no pool can keep up', async () => {
  const { replicas } = JSON.parse((await runCli('size --rate 10 --boot 7s -o json')).stdout);
  expect((await printed(`${WORKER} --rate 10`)).Deployment.spec.replicas).toBe(replicas);
  expect((await runCli(`${WORKER} --rate 50`)).stderr).toContain('the pool runs dry');
});

test.each(['no', 'y', '1e3', '0777', '0x1f', 'null', '2026-01-02'])(
  'the name %s stays text',
  async (name) => {
    const { Deployment } = await printed(
      `init sandbox -n ${name} --name ${name} --image ${name} --runtime-class ${name}`,
    );
    expect(Deployment.metadata).toEqual({ name, namespace: name });
    expect(Deployment.spec.template.spec).toMatchObject({
      runtimeClassName: name,
      containers: [{ image: name }],
    });
  },
);
