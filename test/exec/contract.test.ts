import { it } from 'vitest';
import { mkdir } from '../../src/exec/index.js';
import { workspaceContract } from './contract/index.js';
import { runProgram } from './contract/programs.js';
import { hold } from './fixture.js';

workspaceContract({
  test: it,
  async open() {
    const { lease } = await hold(undefined, { spawn: runProgram });
    await mkdir(lease, '/work');
    return { pod: lease, dir: '/work' };
  },
});
