import { ESLint } from 'eslint';
import { readdirSync } from 'node:fs';
import ts from 'typescript-eslint';
import { expect, test } from 'vitest';
import { checkout } from '../../scripts/entry-points.js';

// The project's own configuration, less the rules that need the file to exist.
const eslint = new ESLint({ cwd: checkout, overrideConfig: ts.configs.disableTypeChecked as object });

async function rulesBrokenBy(file: string, code: string) {
  const [result] = await eslint.lintText(code, { filePath: `src/${file}` });
  return result!.messages.map(({ ruleId, message }) => ruleId ?? message);
}

test.each([
  ['model/new.ts', '../pool/lease.js'],
  ['model/new.ts', 'node:fs'],
  ['pool/new.ts', '../kube/api/kube-pod-ops.js'],
  ['pool/new.ts', '../router/pool-router.js'],
  ['pool/pool-client.ts', '@kubernetes/client-node'],
  ['kube/new.ts', '../pool/lease.js'],
  ['sizing/new.ts', '../probes/lint.js'],
  ['testing/new.ts', '../index.js'],
  ['router/new.ts', '../pool/engine.js'],
  ['router/new.ts', '../pool/internal/for-sessions.js'],
  ['sessions/new.ts', '../pool/internal/engines.js'],
  ['check/rules/new.ts', '../../pool/cache/cached-pod.js'],
  ['pool/cache/new.ts', '../lease/lease-state.js'],
  ['pool/lease/new.ts', '../acquire/dispatcher.js'],
  ['pool/reaper/new.ts', '../acquire/dispatcher.js'],
  ['pool/acquire/new.ts', '../engine.js'],
  ['pool/runtime/new.ts', '../config/options.js'],
])('%s may not import %s', async (file, specifier) => {
  expect(await rulesBrokenBy(file, `export * from '${specifier}';`)).toContain('imports/layers');
});

test.each([
  ['pool/new.ts', '../model/pod.js'],
  ['pool/acquire/new.ts', '../lease/lease-state.js'],
  ['router/new.ts', '../pool/internal/for-router.js'],
  ['pool/pool-client.ts', '../kube/api/kube-pod-ops.js'],
  ['kube/new.ts', '@kubernetes/client-node'],
])('%s may import %s', async (file, specifier) => {
  expect(await rulesBrokenBy(file, `export * from '${specifier}';`)).toEqual([]);
});

test('the rule covers every folder of src/', async () => {
  for (const folder of readdirSync(`${checkout}/src`).filter((name) => !name.includes('.'))) {
    const broken = await rulesBrokenBy(`${folder}/new.ts`, "export * from '../index.js';");
    expect(broken, folder).toContain('imports/layers');
  }
});

test('a dynamic import has to keep to the layers too', async () => {
  expect(await rulesBrokenBy('sizing/new.ts', "await import('../probes/lint.js');")).toEqual([
    'imports/layers',
  ]);
});

test('an import circle is refused, even one of types', async () => {
  const code = "export type { Reflector } from './reflector.js';";
  expect(await rulesBrokenBy('pool/cache/cached-pod.ts', code)).toEqual(['imports/no-circles']);
});
