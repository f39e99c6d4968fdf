import { expectOptions } from '../model/input/expect.js';
import { expectImage } from './objects.js';
import { restrictedContainer } from './support-pods.js';
import { WHOLE_POOL_OPTIONS, wholePool, type PoolManifest, type WholePoolOptions } from './whole-pool.js';

/** `nobody`, whom most images know by name. Some programs fail for a user that has no name. */
const NOBODY = 65_534;

/**
 * The container's first process, whose end would take the user's processes and the session with it. From inside the
 * container it receives only the signals that it handles, so it handles none. While it waits, it also reaps orphans.
 */
const FIRST_PROCESS = [
  "trap '' HUP INT QUIT TERM",
  // In an image with no `sleep`, the loop would spin.
  'sleep 0 || exit',
  // Without `command eval`, the shell would exit if a fork bomb kept it from starting the next `sleep`.
  "while :; do command eval 'sleep 86400'; done",
].join('; ');

/**
 * Returns a whole pool for code that you do not trust, as `kube-idle-pool init sandbox` prints it. Its pods pass
 * restricted Pod Security, have no token, can connect to nothing, and keep their files in `/workspace` and `/tmp`.
 * The image needs `sh` and `sleep`.
 */
export function sandboxManifests(options: WholePoolOptions): PoolManifest[] {
  const { image } = expectOptions('options', options, WHOLE_POOL_OPTIONS);
  const sandbox = restrictedContainer({
    name: 'sandbox',
    image: expectImage('image', image),
    command: ['sh', '-c', FIRST_PROCESS],
    workingDir: '/workspace',
    env: [{ name: 'HOME', value: '/workspace' }],
    // Anyone may write to this file, which is on the node and counts towards no limit. So it goes where only root can look.
    terminationMessagePath: '/root/termination-log',
    resources: { requests: { cpu: '50m', memory: '128Mi' }, limits: { cpu: '1', memory: '512Mi' } },
    volumeMounts: [
      { name: 'workspace', mountPath: '/workspace' },
      { name: 'tmp', mountPath: '/tmp' },
    ],
  });
  const podSpec = {
    // The first process ignores SIGTERM, so a longer period would only delay each delete.
    terminationGracePeriodSeconds: 1,
    securityContext: {
      runAsNonRoot: true,
      runAsUser: NOBODY,
      runAsGroup: NOBODY,
      seccompProfile: { type: 'RuntimeDefault' },
    },
    containers: [sandbox],
    volumes: [
      { name: 'workspace', emptyDir: { sizeLimit: '1Gi' } },
      { name: 'tmp', emptyDir: { sizeLimit: '256Mi' } },
    ],
  };
  return wholePool(options, {
    defaultName: 'sandbox',
    podSecurity: 'restricted',
    // A port-forward reaches nothing that a command in the pod cannot.
    permissions: { exec: true, portForward: true },
    policyTypes: ['Ingress', 'Egress'],
    podSpec,
  });
}
