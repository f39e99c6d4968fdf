// Pods with Node in them, in which a test starts dev-server-program.ts as a user would.
import { importNodeImage } from '../harness/node-image.js';

export const DEV_SERVER = ['node', '/app/main.mjs'];

export const importDevServerImage = () => importNodeImage('test/cluster/proxy/dev-server-program.ts');

export async function devServerPodSpec() {
  const command = ['sh', '-c', 'trap exit TERM; sleep 365d & wait'];
  return {
    containers: [{ name: 'sandbox', image: await importDevServerImage(), imagePullPolicy: 'Never', command }],
  };
}
