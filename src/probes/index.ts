/**
 * Probes that make a pod Ready as soon as it is warm, and checks for probes that you already have.
 * @module probes
 */
export type { Finding } from '../model/finding.js';
export {
  livenessProbe,
  poolProbes,
  readinessProbe,
  startupProbe,
  type LivenessProbeOptions,
  type PoolProbesOptions,
  type StartupProbeOptions,
} from './builders.js';
export { lintProbes, type LintOptions } from './lint.js';
export type { Probe, ProbeHandler, ProbeKind } from './probe.js';
export { probeTiming, type ProbeTiming, type TimeRange } from './timing.js';
export { validateProbe } from './validate.js';
