import { expect, test } from 'vitest';
import { stringify } from 'yaml';
import { scratch } from '../kube/loopback-api.js';
import { runCli } from './run-cli.js';

const ports = [{ containerPort: 8080 }];
const readinessProbe = { httpGet: { path: '/', port: 8080 }, periodSeconds: 1 };

function deployment(name: string, container: object, labels: object = { app: name, status: 'ready' }) {
  const template = {
    metadata: { labels },
    spec: { containers: [{ name: 'main', image: 'x', ports, ...container }] },
  };
  return { apiVersion: 'apps/v1', kind: 'Deployment', metadata: { name }, spec: { template } };
}

const good = deployment('good', { readinessProbe });
const bad = deployment('bad', { readinessProbe: { ...readinessProbe, periodSeconds: -1 } });
const service = {
  apiVersion: 'v1',
  kind: 'Service',
  metadata: { name: 'web' },
  spec: { ports: [{ port: 80 }] },
};
const yaml = (...objects: object[]) => objects.map((object) => stringify(object)).join('---\n');

async function check(stdin: string | Buffer, args = '-f -') {
  const { code, stdout, stderr } = await runCli(`check ${args} -o json`, { stdin });
  expect(stderr).toBe('');
  const { checked, findings } = JSON.parse(stdout);
  return { code, checked: checked.map((each: string) => each.split(' ')[0]), findings };
}

test('a sound manifest exits 0, and says what was checked', async () => {
  expect(await runCli('check -f -', { stdin: yaml(good) })).toEqual({
    code: 0,
    stdout: 'Checked Deployment/good in standard input: no problems.\n',
    stderr: '',
  });
});

test('an error exits 1, with its place and its fix', async () => {
  const { code, stdout } = await runCli('check -f -', { stdin: yaml(bad) });
  expect(code).toBe(1);
  expect(stdout).toMatch(
    /^error \[.+\] standard input: Deployment\/bad: spec\.template.+\n {2}.+\n {2}Fix: .+\n/,
  );
});

test.each<[string, string | Buffer]>([
  ['several documents', `---\n# empty\n---\n${yaml(service, good, bad)}---\n`],
  ['a List', yaml({ kind: 'List', items: [service, good, bad] })],
  ['a DeploymentList', yaml({ kind: 'DeploymentList', items: [good, bad].map(({ kind, ...rest }) => rest) })],
  ['JSON with tabs', JSON.stringify({ kind: 'List', items: [good, bad] }, null, '\t')],
  ['JSON objects in a row', [good, bad].map((object) => JSON.stringify(object, null, 2)).join('\n')],
  ['JSON objects with nothing between them', JSON.stringify({ ...good, x: '"}{' }) + JSON.stringify(bad)],
  ['UTF-16 with CRLF', Buffer.from(`\uFEFF${yaml(good, bad).replaceAll('\n', '\r\n')}`, 'utf16le')],
])('%s gives the same findings', async (_, stdin) => {
  const { findings } = await check(yaml(bad));
  expect(await check(stdin)).toEqual({ code: 1, checked: ['Deployment/good', 'Deployment/bad'], findings });
});

test('anchors and merge keys are resolved, and a name like a date stays a name', async () => {
  const stdin = `
    kind: Pod
    metadata: { name: 2024-01-01 }
    x-probe: &probe { httpGet: { port: 8080 }, periodSeconds: -1 }
    spec:
      containers:
        - { name: main, ports: [{ containerPort: 8080 }], readinessProbe: { <<: *probe, periodSeconds: 1 } }`;
  expect(await check(stdin)).toEqual({ code: 0, checked: ['Pod/2024-01-01'], findings: [] });
});

test('a container named e5, and brackets indented no further than their key, are taken as kubectl takes them', async () => {
  const stdin = `
kind: Pod
metadata: { name: loose }
spec:
  containers:
  - name: e5
    ports: [
    { containerPort: 8080 },
    ]
    readinessProbe: { httpGet: { port: 8080 }, periodSeconds: 1 }`;
  expect(await check(stdin, '-f - -c e5')).toEqual({ code: 0, checked: ['Pod/loose'], findings: [] });
});

test("only pools are checked where the state label or -l tells them from a file's other workloads", async () => {
  const web = deployment('web', {}, { app: 'web' });
  const job = { ...deployment('job', {}, {}), kind: 'Job' };
  expect((await check(yaml(web, good, job))).checked).toEqual(['Deployment/good']);
  expect((await check(yaml(web, good, job), '-f - -l app=web')).checked).toEqual(['Deployment/web']);
  expect((await check(yaml(web, job))).checked).toEqual(['Deployment/web']);
});

test('-f takes several files and folders, and -R goes into the folders inside', async () => {
  const { root, write } = scratch();
  write('pools/good.yml', yaml(good));
  write('pools/notes.txt', ': [');
  write('pools/old.yaml/notes.txt', '');
  const inner = write('pools/more/bad.json', JSON.stringify(bad));
  expect((await check('', `-f ${root}/pools`)).checked).toEqual(['Deployment/good']);
  expect((await check('', `-f ${root}/pools -R`)).checked).toHaveLength(2);
  expect((await check('', `-f ${root}/pools -f ${inner}`)).checked).toHaveLength(2);
  expect((await check('', `-f ${root}/pools,${inner}`)).checked).toHaveLength(2);
  expect((await check('', `-f ${write('a,b.yaml', yaml(good))}`)).checked).toHaveLength(1);
});

test('--boot reaches the rules', async () => {
  const livenessProbe = { tcpSocket: { port: 8080 }, initialDelaySeconds: 40 };
  const stdin = yaml(deployment('slow', { readinessProbe, livenessProbe }));
  expect([(await check(stdin)).code, (await check(stdin, '-f - --boot 5m')).code]).toEqual([0, 1]);
});

const nested = Array.from({ length: 12 }, (_, i) => `k${i + 1}: &k${i + 1} [${Array(9).fill(`*k${i}`)}]`);

test.each([
  ['nothing to check: of 0 objects', ''],
  ['nothing to check: of 1 object', yaml(service)],
  ['line 2 is not valid YAML', 'a: 1\n\tb: 2'],
  ['render it first', '{{- if .Values.on }}\nkind: Pod\n{{- end }}'],
  ['line 2 has the kind of a second object.*---', 'kind: Pod\nkind: Service'],
  ['Markdown', `\`\`\`yaml\n${yaml(good)}\`\`\``],
  ['plain text, not a Kubernetes object', 'hello'],
  ['anchors cannot be expanded', 'a: &a { b: *a }'],
  ['anchors cannot be expanded', ['k0: &k0 [x]', ...nested].join('\n')],
  ['at most 16 MiB', '#'.repeat(2 ** 24 + 1)],
])('a file that cannot be checked exits 1 with one line: %s', async (message, stdin) => {
  const { code, stderr } = await runCli('check -f -', { stdin });
  expect(code).toBe(1);
  expect(stderr).toMatch(new RegExp(`^error: .*${message}.*\n$`));
});
