// Reports pods that use their node's ports. A pool runs many copies of one pod, and they all want the same ports.
import { findPod, probedPort } from '../../../probes/containers.js';
import { pathTo, positive } from '../../../probes/loose.js';
import type { ObjectFinding, PoolDesign } from '../design.js';

const ONE_POD_A_NODE = "only one of the pool's pods, idle or claimed, fits on each node";

export function* checkHostNetwork({ workload }: PoolDesign): Iterable<ObjectFinding> {
  const { spec, containers } = findPod(workload);
  if (spec.fields.hostNetwork !== true) {
    for (const { path, ports } of containers) {
      const index = ports.findIndex(({ hostPort }) => positive(hostPort));
      if (index < 0) continue;
      yield {
        rule: 'host-port',
        severity: 'warning',
        object: workload,
        path: pathTo(path, `ports[${index}].hostPort`),
        message: `With a hostPort, ${ONE_POD_A_NODE}, and it can be reached there without a lease.`,
        fix: "Remove hostPort. A lease gives the pod's own address.",
      };
    }
    return;
  }

  // The scheduler keeps two pods off one node only if they declare the same port. Any declared port will do for that.
  const isSpread = containers.some(({ role, ports }) => role !== 'init' && ports.length > 0);
  const isServer = containers.some((each) =>
    Object.values(each.probes).some((probe) => probedPort(each, probe)),
  );
  const effect = isSpread
    ? ONE_POD_A_NODE
    : 'the pods on a node share one address, and no port is declared to keep them apart, so one worker can answer the probes and the leases of all';
  yield {
    rule: 'host-network',
    severity: isServer && !isSpread ? 'error' : 'warning',
    object: workload,
    path: pathTo(spec.path, 'hostNetwork'),
    message: `With hostNetwork, ${effect}. Most network plugins also apply no NetworkPolicy to such pods.`,
    fix: `Remove hostNetwork${isSpread ? '' : ', or declare the port in `ports` to run one pod on each node'}.`,
  };
}
