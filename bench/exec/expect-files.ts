import * as today from 'kube-idle-pool/exec';
import { createHash } from 'node:crypto';

/** Throws unless each path in the pod has its content. `library` is the release that holds the pod. */
export async function expectFiles(
  pod: today.HeldPod,
  files: Map<string, Buffer>,
  library = today,
): Promise<void> {
  const lines = (await library.exec(pod, ['sha256sum', ...files.keys()])).stdout.split('\n');
  for (const [path, content] of files) {
    const digest = createHash('sha256').update(content).digest('hex');
    if (!lines.includes(`${digest}  ${path}`)) throw new Error(`${path} does not hold what was written.`);
  }
}
