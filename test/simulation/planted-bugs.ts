// Shows that the simulation can fail: each bug is planted in a temporary copy of the source, and has to be caught
// by a seed that passes without it.
// npm run soak:planted              every bug
// npm run soak:planted -- reaper    the bugs with this word in their names
import { spawnSync } from 'node:child_process';
import { cpSync, mkdtempSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { buildRelease, VERSIONS } from '../compat/release.js';
import { bugs } from './known-bugs.js';

const SEEDS = 3000;

const root = fileURLToPath(new URL('../..', import.meta.url));
const copy = mkdtempSync(join(tmpdir(), 'planted-bugs-'));

function soak(...args: string[]) {
  const command = ['--import', 'tsx', 'test/simulation/soak.ts', '--bail', ...args];
  return spawnSync(process.execPath, command, { cwd: copy, encoding: 'utf8' });
}

function hunt({ file, right, wrong }: (typeof bugs)[number]): { caught: boolean; report: string } {
  const path = join(copy, file);
  const source = readFileSync(path, 'utf8');
  if (source.split(right).length !== 2) {
    return { caught: false, report: `${file} no longer has "${right}" exactly once. Update known-bugs.ts.` };
  }
  writeFileSync(path, source.replace(right, wrong));
  const { stdout, stderr } = soak('--seeds', `${SEEDS}`);
  writeFileSync(path, source);

  const [report, seed] = /^seed (\d+) breaks .*/m.exec(stdout) ?? [];
  if (!report || !seed) return { caught: false, report: stderr || `${SEEDS} seeds pass.` };
  if (soak('--from', seed, '--seeds', '1').status === 0) return { caught: true, report };
  return { caught: false, report: `Seed ${seed} fails without the bug too.` };
}

try {
  // The copy has no git history, so it finds a release only if that has been built already.
  for (const version of VERSIONS) buildRelease(version);
  for (const path of ['package.json', 'tsconfig.json', 'src', 'test/simulation', 'test/compat']) {
    cpSync(join(root, path), join(copy, path), { recursive: true });
  }
  symlinkSync(join(root, 'node_modules'), join(copy, 'node_modules'), 'junction');
  for (const bug of bugs.filter(({ name }) => name.includes(process.argv[2] ?? ''))) {
    const { caught, report } = hunt(bug);
    console.log(`${caught ? 'caught' : 'MISSED'}: ${bug.name}\n  ${report}`);
    if (!caught) process.exitCode = 1;
  }
} finally {
  rmSync(copy, { recursive: true });
}
