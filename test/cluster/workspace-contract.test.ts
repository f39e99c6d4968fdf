import { describe, it } from 'vitest';
import { workspaceContract } from '../exec/contract/index.js';
import { useSandboxes } from './exec-sandboxes.js';
import { IMAGES, lockedDown, WORKSPACE } from './workspace-pods.js';

describe.for(IMAGES)('on $name', ({ name, image }) => {
  const hold = useSandboxes(async () => lockedDown(await image()));
  workspaceContract({
    test: it,
    open: async () => ({ pod: (await hold()).lease, dir: WORKSPACE }),
    lacks: name === 'busybox' ? [] : ['busybox'],
  });
});
