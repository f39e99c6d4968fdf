import { execFile } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { promisify } from 'node:util';
import { expect, it, onTestFinished } from 'vitest';
import { parse } from 'yaml';
import { create, kubeconfigPath, listPods, until } from './harness/api.js';
import { createNamespace, deleteNamespace, image, untilWarm } from './harness/pools.js';

const root = new URL('../..', import.meta.url);
const readme = readFileSync(new URL('README.md', root), 'utf8');

it("makes a first claim with the README's manifest and program", async () => {
  const namespace = await createNamespace();
  onTestFinished(() => deleteNamespace(namespace));
  const block = (language: string) =>
    readme.split(`\`\`\`${language}\n`)[1]!.split('```')[0]!.replace('workers', namespace);

  await create(parse(block('yaml').replace('busybox:1.37', image)));
  await untilWarm(namespace, 3);
  const names = async () => (await listPods(namespace)).map(({ metadata }) => metadata.name);
  const before = await names();

  const { stdout } = await promisify(execFile)(
    process.execPath,
    ['--input-type=module', '--eval', block('js')],
    {
      cwd: root,
      env: { ...process.env, KUBECONFIG: kubeconfigPath },
      timeout: 60_000,
    },
  );
  const used = stdout.replace('Answered by', '').trim();
  expect(before).toContain(used);
  await until('the used pod to go', async () => !(await names()).includes(used));
  await untilWarm(namespace, 3);
});
