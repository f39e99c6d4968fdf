// Pods as a careful team runs them: a user other than root, a read-only root, no capabilities, and one emptyDir.
import { sandbox } from './exec-sandboxes.js';
import { debianImage } from './harness/debian-image.js';

export const WORKSPACE = '/workspace';
export const IMAGES = [
  { name: 'busybox', image: async () => sandbox.image },
  { name: 'Debian', image: debianImage },
];

export function lockedDown(image = sandbox.image) {
  const securityContext = {
    runAsUser: 1000,
    runAsGroup: 1000,
    runAsNonRoot: true,
    readOnlyRootFilesystem: true,
    allowPrivilegeEscalation: false,
    capabilities: { drop: ['ALL'] },
  };
  const volumeMounts = [
    { name: 'workspace', mountPath: WORKSPACE },
    { name: 'small', mountPath: '/small' },
  ];
  return {
    containers: [{ ...sandbox, image, securityContext, volumeMounts }],
    volumes: [
      { name: 'workspace', emptyDir: {} },
      { name: 'small', emptyDir: { medium: 'Memory', sizeLimit: '1Mi' } },
    ],
  };
}
