// What `checkPool` and the command know of a pool: how to read a list of its pods, with no client.
export { classify, type CachedPod } from '../cache/cached-pod.js';
export { isAbandoned } from '../reaper/reap-once.js';
export { summarizePool } from '../stats/summary.js';
