import { describe, it } from 'vitest';
import { workspaceContract } from '../exec/contract/index.js';
import { realSurroundings } from '../exec/surroundings.js';
import { useSandboxes } from './exec-sandboxes.js';
import { IMAGES, lockedDown, WORKSPACE } from './workspace-pods.js';

describe.for(IMAGES)('on $name', ({ name, image }) => {
  const hold = useSandboxes(async () => lockedDown(await image()));
  const open = async () => ({ pod: (await hold()).lease, dir: WORKSPACE });
  workspaceContract({ test: it, open, lacks: name === 'busybox' ? [] : ['busybox'] });
  realSurroundings({ test: it, open });
});
