import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import ts from 'typescript-eslint';
import imports from './scripts/import-rules.js';

const base = ['pool/config/', 'pool/claim/', 'pool/runtime/'];
/** A product sees a client's public face, the parts that hold no state of a pool, and its own view of the rest. */
const client = (view) => [...base, 'pool/pool-client.ts', `pool/internal/for-${view}.ts`];

/** What each part of src/ may import, beside itself and model/. */
const layers = {
  'model/': [],
  'kube/': [],
  'sizing/': [],
  'probes/': [],
  'manifests/': ['probes/', 'sizing/'],
  'testing/': ['exec/shell/', 'exec/files/trees/tar.ts'],

  'pool/runtime/': [],
  'pool/config/': ['pool/runtime/'],
  'pool/claim/': ['pool/config/'],
  'pool/cache/': base,
  'pool/lease/': [...base, 'pool/cache/'],
  'pool/acquire/': [...base, 'pool/cache/', 'pool/lease/'],
  'pool/reaper/': [...base, 'pool/cache/', 'pool/lease/'],
  'pool/stats/': [...base, 'pool/cache/', 'pool/lease/'],
  'pool/': [],
  // This is the one place where the pool picks its default PodOps.
  'pool/pool-client.ts': ['pool/', 'kube/api/kube-pod-ops.ts'],

  'router/': client('router'),
  'sessions/': client('sessions'),
  'exec/': [],
  'proxy/': ['pool/pool-client.ts'],
  'adapters/': ['exec/index.ts'],
  'otel/': client('otel'),
  'autoscaler/': [...client('autoscaler'), 'sizing/'],
  'check/': [...client('inspection'), 'kube/', 'probes/'],
  'cli/': [...client('inspection'), 'check/', 'kube/', 'manifests/', 'probes/', 'sessions/', 'sizing/'],
  'index.ts': [''],
};

export default defineConfig(
  { ignores: ['dist/', 'api-docs/', '.scratch/'] },
  js.configs.recommended,
  ts.configs.recommended,
  {
    rules: {
      'no-undef': 'off',
      '@typescript-eslint/no-unused-vars': ['error', { ignoreRestSiblings: true }],
    },
  },
  {
    files: ['src/**/*.ts'],
    extends: [ts.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      '@typescript-eslint/no-unused-vars': ['error', { ignoreRestSiblings: true }],
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      // An aborted call rejects with its signal's reason, which can be anything.
      '@typescript-eslint/prefer-promise-reject-errors': 'off',
    },
  },
  { files: ['test/**', 'bench/**'], rules: { '@typescript-eslint/no-explicit-any': 'off' } },
  { files: ['**/*.cjs'], rules: { '@typescript-eslint/no-require-imports': 'off' } },
  {
    files: ['src/**/*.ts'],
    plugins: { imports },
    rules: { 'imports/layers': ['error', layers], 'imports/no-circles': 'error' },
  },
);
