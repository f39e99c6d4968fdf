// What streams, processes and folders do. The same tests run on the fake, under local shells and on the cluster.
import { describe } from 'vitest';
import { commands, terminals } from './commands.js';
import { folders } from './folders.js';
import { processes } from './processes.js';
import type { Subject } from './subject.js';
import { trees } from './trees.js';

export function workspaceContract(subject: Subject) {
  const parts = {
    commands,
    processes,
    folders,
    trees,
    ...(!subject.lacks?.includes('terminal') && { terminals }),
  };
  for (const [name, part] of Object.entries(parts)) describe(name, () => part(subject));
}
