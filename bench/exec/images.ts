// The images on which commands are measured.
import { debianImage } from '../../test/cluster/harness/debian-image.js';
import { image as busybox } from '../../test/cluster/harness/pools.js';
import { choose, namesIn } from '../choose.js';

export interface Image {
  /** Starts each line of the report. */
  label: string;
  name: string;
}

const images = { busybox: async () => busybox, debian: debianImage };

/** Those that BENCH_IMAGE names, or else both. */
export function chosenImages(): Promise<Image[]> {
  const chosen = choose('image', images, namesIn('BENCH_IMAGE'));
  return Promise.all(chosen.map(async ([label, load]) => ({ label, name: await load() })));
}

/** No probe and no boot time, and the image is on the node: the quickest start that there is. */
export function idlePodSpec(image: Image) {
  const command = ['sh', '-c', 'trap exit TERM; sleep 365d & wait'];
  return { containers: [{ name: 'worker', image: image.name, imagePullPolicy: 'IfNotPresent', command }] };
}
