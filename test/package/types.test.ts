import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, inject, test } from 'vitest';
import { checkout, entryPoints } from '../../scripts/entry-points.js';
import { run } from './run.js';

const project = inject('projects').tarball;
const compilers = { 5: project, 6: checkout };

// The types of deepagents itself do not compile without skipLibCheck, so its adapter has a program of its own.
const standalone = entryPoints.filter(({ name }) => name !== 'deepagents');

const program = `
  import { PoolClient } from 'kube-idle-pool';
  ${standalone.map(({ specifier }, index) => `export * as entry${index} from '${specifier}';`).join('\n')}

  const pool = new PoolClient({ namespace: 'workers', selector: { app: 'worker' } });
  export const address: Promise<string> = pool.use((lease) => lease.url('/'));
  // @ts-expect-error If the types were lost on the way, this would compile.
  pool.use((lease) => lease.noSuchMember);
`;

const agent = `
  import { createDeepAgent, type BaseSandbox } from 'deepagents';
  import type { SessionHandle } from 'kube-idle-pool';
  import { deepAgentsSandbox } from 'kube-idle-pool/deepagents';

  declare const box: SessionHandle;
  export const base: BaseSandbox = deepAgentsSandbox(box);
  createDeepAgent({ backend: deepAgentsSandbox(box) });
  // @ts-expect-error If the types were lost on the way, this would compile.
  deepAgentsSandbox(box).execute(1);
`;

describe.each([
  [6, 'nodenext', 'nodenext', 'user.mts'],
  [6, 'preserve', 'bundler', 'user.ts'],
  [5, 'nodenext', 'nodenext', 'user.mts'],
  [5, 'node16', 'node16', 'user.cts'],
  [5, 'commonjs', 'node10', 'user.ts'],
] as const)(
  'under strict, with TypeScript %i, module %s, resolution %s, in %s',
  (major, module, resolution, file) => {
    async function compile(text: string, more: string) {
      writeFileSync(join(project, file), text);
      const tsc = join(compilers[major], 'node_modules/typescript/bin/tsc');
      const flags = `--noEmit --strict --target es2022 --lib es2022 --types node ${more}
      --module ${module} --moduleResolution ${resolution}`;
      return (await run(project, [process.execPath, tsc, ...flags.split(/\s+/), file])).stdout;
    }

    test('the entry points compile without skipLibCheck', async () => {
      const files = await compile(program, '--skipLibCheck false --listFiles');
      for (const { types } of standalone) {
        expect(files).toContain(types.replace(checkout, `${project}/node_modules/kube-idle-pool/`));
      }
    });

    test('deepagents takes its adapter', async () => {
      expect(await compile(agent, '--skipLibCheck')).toBe('');
    });
  },
);
