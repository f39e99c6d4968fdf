// The files of docs/internals/processes.md, written out here, which every later release has to read and to write.
import { mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { text } from 'node:stream/consumers';
import { expect, it } from 'vitest';
import { listProcesses, processOutput, startProcess, waitForProcess } from '../../src/exec/index.js';
import { localContainer, localShells } from '../exec/local-container.js';

const [SHELL, ID] = [`kube-idle-pool-${'J'.repeat(24)}`, 'K'.repeat(24)];
const STORED = {
  '9': `  1 900 899 ${SHELL} ${ID} 1700000000000\n901\n`,
  '9.0': 'earlier',
  '10': `  3 910 909 ${SHELL} ${ID} 1700000001000 a-later-field\n911\n`,
  '10.98': 'ab',
  '10.100': 'cd',
  'a-later-file': '',
};

for (const { shell, isMissing } of localShells) {
  it.skipIf(isMissing)(
    `a stored process is read, and its next run is stored the same way, under ${shell}`,
    async () => {
      const { lease, root } = await localContainer(shell);
      const folder = `${root}/tmp/.kube-idle-pool-processes-worker/dev`;
      mkdirSync(folder, { recursive: true });
      for (const [name, content] of Object.entries(STORED)) writeFileSync(`${folder}/${name}`, content);
      expect(await listProcesses(lease)).toEqual([
        { name: 'dev', running: false, exitCode: 3, startedAt: new Date(1_700_000_001_000) },
      ]);
      const log = processOutput(lease, 'dev');
      expect([await text(log), log.startOffset]).toEqual(['abcd', 98]);

      await startProcess(lease, 'dev', ['echo', 'new']);
      await waitForProcess(lease, 'dev');
      expect(readdirSync(folder).sort()).toEqual(['10', '10.100', '10.98', '11', '11.0', 'a-later-file']);
      expect(readFileSync(`${folder}/11`, 'utf8')).toMatch(
        /^ {2}0 \d+ \d+ kube-idle-pool-[A-Z]{24} [A-Z]{24} \d{13}\n\d+\n$/,
      );
      expect(readFileSync(`${folder}/11.0`, 'utf8')).toBe('new\n');
    },
  );
}
