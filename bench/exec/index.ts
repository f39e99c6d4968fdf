// What commands and files cost. BENCH_PARTS and BENCH_IMAGE choose what runs, as in
// BENCH_PARTS=calls,standby BENCH_IMAGE=debian npm run bench -- exec
import { choose, namesIn } from '../choose.js';
import { reportFailure } from '../report.js';
import { calls } from './calls.js';
import { crowd } from './crowd.js';
import { first } from './first.js';
import { chosenImages } from './images.js';
import { jobs } from './jobs.js';
import { standby } from './standby.js';
import { transfers } from './transfers.js';
import { trees } from './trees.js';

/** `crowd` is last, because a pod that it stalls could slow whatever follows. */
const parts = { calls, first, standby, transfers, trees, jobs, crowd };

export async function exec(): Promise<void> {
  const chosen = choose('part of exec', parts, namesIn('BENCH_PARTS'));
  const images = await chosenImages();
  for (const [name, part] of chosen) {
    for (const image of images) {
      await part(image).catch((error: unknown) => reportFailure(`${image.label}: ${name}`, error));
    }
  }
}
