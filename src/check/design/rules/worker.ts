// Checks the worker's container: that it declares a port, and its probes.
import { findPod, findWorker, isTcp, type FoundContainer } from '../../../probes/containers.js';
import { lintProbes } from '../../../probes/lint.js';
import { pathTo } from '../../../probes/loose.js';
import type { ObjectFinding, PoolDesign } from '../design.js';
import { onlyWaits } from '../only-waits.js';

type Subject = Pick<PoolDesign, 'workload' | 'probes'>;

function workerOf({ workload, probes }: Subject): FoundContainer | undefined {
  const pod = findPod(workload);
  if (!probes || pod.containers.length === 0) return undefined;
  const worker = findWorker(pod, probes.container);
  return worker?.role === 'regular' ? worker : undefined;
}

/** Such a worker is warm as soon as it runs, and has no server to declare or to probe. */
function isOnlyForExec({ fields, ports }: FoundContainer): boolean {
  return ports.length === 0 && onlyWaits(fields);
}

export function* checkPort(subject: Subject): Iterable<ObjectFinding> {
  const worker = workerOf(subject);
  if (!worker || worker.ports.some(isTcp)) return;
  // A worker that is probed over the network runs a server. Any other may be meant only for exec.
  const isServer = Object.values(worker.probes).some(({ handler }) => handler && handler !== 'exec');
  if (!isServer && isOnlyForExec(worker)) return;
  yield {
    rule: 'no-port',
    severity: isServer ? 'warning' : 'info',
    object: subject.workload,
    path: pathTo(worker.path, 'ports'),
    message: `Container ${String(worker.fields.name)} declares no TCP port, so lease.url() cannot tell which port the worker listens on.`,
    fix: 'Declare the port in `ports`, or pass its number to url(). A pool that is used only through exec needs neither.',
  };
}

export function* checkProbes(subject: Subject): Iterable<ObjectFinding> {
  if (!subject.probes) return;
  for (const finding of lintProbes(subject.workload, subject.probes)) {
    const worker = finding.rule === 'no-readiness-probe' && workerOf(subject);
    if (!worker || !isOnlyForExec(worker)) yield { ...finding, object: subject.workload };
  }
}
