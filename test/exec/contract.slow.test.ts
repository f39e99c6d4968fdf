import { describe, it } from 'vitest';
import { workspaceContract } from './contract/index.js';
import { localContainer, localShells } from './local-container.js';

describe.for(localShells)('under $shell', ({ shell, isMissing }) => {
  workspaceContract({
    test: it.skipIf(isMissing),
    open: async () => ({ pod: (await localContainer(shell)).lease, dir: '/tmp/work' }),
    // These containers share the machine's network, so nothing is made to listen in them.
    lacks: ['terminal', 'busybox'],
  });
});
