import { readFileSync } from 'node:fs';
import { describe, expect, inject, test } from 'vitest';
import { checkout } from '../../scripts/entry-points.js';
import { PoolClient, PoolSessions } from '../../src/index.js';
import { claimOne } from '../cli/claims.js';
import { run } from './run.js';
import { serveCluster } from './served-cluster.js';

const projects = inject('projects');
const bin = 'node_modules/.bin/kube-idle-pool';

describe.each(Object.entries(inject('nodes')))('on Node %s', (_, node) => {
  test.each(Object.entries(projects))('every command works, installed from %s', async (_, project) => {
    const { fake, KUBECONFIG } = await serveCluster();
    const pod = await claimOne(fake, { holder: 'api-1' });
    const client = new PoolClient({ namespace: 'workers', selector: 'app=worker', podOps: fake });
    await new PoolSessions(client).use('ann', () => {});
    await client.close();
    const pool = `-n workers -l app=worker --kubeconfig ${KUBECONFIG}`;
    const json = async (args: string) => {
      const { stdout, stderr } = await run(project, [node, bin, ...args.split(' '), '-o', 'json']);
      expect(stderr).toBe('');
      return JSON.parse(stdout);
    };

    expect(await json(`end ${pool} ann`)).toEqual({ namespace: 'workers', ended: true });
    const expected = {
      'init sandbox -n sandboxes --image python:3.13-slim': { kind: 'List', items: { length: 7 } },
      'size --rate 10 --boot 7s': { replicas: 92 },
      'size --trace requests.csv --boot 7s': { replicas: 3 },
      'check -f pool.yaml': { checked: ['Pod/worker in pool.yaml'], findings: [] },
      [`check ${pool}`]: { checked: ['app=worker in namespace workers'] },
      [`status ${pool}`]: { busy: 1, claims: [{ pod, holder: 'api-1' }] },
      [`reap ${pool} --older-than 1h`]: { dryRun: false, pods: [] },
    };
    expect(await Promise.all(Object.keys(expected).map(json))).toMatchObject(Object.values(expected));
  });
});

test.each(Object.entries(projects))('npx finds the command, installed from %s', async (_, project) => {
  const { version } = JSON.parse(readFileSync(`${checkout}/package.json`, 'utf8'));
  expect((await run(project, ['npx', '--no', '--', 'kube-idle-pool', '--version'])).stdout).toBe(
    `${version}\n`,
  );
});

test('the process reads a pipe, exits 2 on a usage error, and is quiet when its reader has gone', async () => {
  const script = `gzip <requests.csv | ${bin} size --trace - --boot 7s | tail -1
    ${bin} size 2>/dev/null; echo $?
    (sleep 1; ${bin} --help) | true`;
  const { stdout, stderr } = await run(projects.git, ['sh', '-c', script]);
  expect(stdout).toMatch(/^3 replicas.*\n2\n$/);
  expect(stderr).toBe('');
});
