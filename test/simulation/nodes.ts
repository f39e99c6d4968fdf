import type { Pod } from '../../src/model/pod.js';
import type { Stage } from './stage.js';

/**
 * Kills a node that runs about half of these pods, and returns their names. After `durationMs` the node is deleted,
 * and its pods go with it.
 */
export function killNode(stage: Stage, pods: Pod[], durationMs: number): string[] {
  const { fake, random } = stage;
  const names = pods
    .filter(({ spec }) => spec?.nodeName && random.chance(0.5))
    .map(({ metadata }) => metadata.name);
  stage.log(`on ${names.join(', ')}`);
  for (const name of names) if (fake.pod(name)) fake.loseNode(name);
  stage.later(durationMs, () => {
    // No kubelet confirms the first delete of such a pod, so it takes a second.
    for (const name of [...names, ...names]) if (fake.pod(name)) fake.deletePod(name);
  });
  return names;
}
