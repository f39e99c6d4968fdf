// Lint rules about what a container's probes are and where they point.
import type { Finding } from '../model/finding.js';
import { probedPort, servingPort, type FoundContainer } from './containers.js';
import { isSet, pathTo } from './loose.js';
import { HANDLER_FIELDS, PROBE_FIELDS, PROBE_KINDS } from './probe.js';
import { settingsOf } from './timing.js';
import { isPortName, isPortNumber, PORT_NAME, PORT_NUMBER, refusal, refusalsOf } from './validate.js';

export function takesProbes({ role }: FoundContainer): boolean {
  return role === 'regular' || role === 'sidecar';
}

export function* refusedByApi(container: FoundContainer): Iterable<Finding> {
  for (const kind of PROBE_KINDS) {
    const path = pathTo(container.path, `${kind}Probe`);
    const probe = container.fields[`${kind}Probe`];
    if (takesProbes(container)) yield* refusalsOf(kind, path, probe);
    else if (isSet(probe)) {
      const orElse = container.role === 'init' ? ', or make this a sidecar with restartPolicy: Always' : '';
      yield refusal(path, `absent on an ${container.role} container`, probe, `Remove it${orElse}.`);
    }
  }

  const names = new Set<unknown>();
  for (const [index, { name, containerPort }] of container.ports.entries()) {
    const path = pathTo(container.path, `ports[${index}]`);
    if (!isPortNumber(containerPort)) yield refusal(`${path}.containerPort`, PORT_NUMBER, containerPort);
    if (!isSet(name) || name === '') continue;
    if (!isPortName(name)) yield refusal(`${path}.name`, PORT_NAME, name);
    else if (names.has(name)) yield refusal(`${path}.name`, 'unique in its container', name);
    names.add(name);
  }
}

export function* unknownPortName({ probes, ports }: FoundContainer): Iterable<Finding> {
  for (const { path, handler, action } of Object.values(probes)) {
    const { port } = action;
    if (handler === 'grpc' || handler === 'exec') continue;
    if (!isPortName(port) || ports.some(({ name }) => name === port)) continue;
    yield {
      rule: 'unknown-port-name',
      severity: 'error',
      path: `${path}.${handler}.port`,
      message: `The container has no port named ${JSON.stringify(port)}, so this probe never passes and never fails.`,
      fix: "Give that name to one of this container's ports, or use the port's number.",
    };
  }
}

export function* unknownField({ probes }: FoundContainer): Iterable<Finding> {
  for (const { path, fields, handler, action } of Object.values(probes)) {
    const parts: [string, object, readonly string[]][] = [[path, fields, PROBE_FIELDS]];
    if (handler) parts.push([`${path}.${handler}`, action, HANDLER_FIELDS[handler]]);
    for (const [parent, part, known] of parts) {
      for (const field of Object.keys(part).filter((key) => !known.includes(key))) {
        yield {
          rule: 'unknown-field',
          severity: 'warning',
          path: `${parent}.${field}`,
          message: 'Kubernetes 1.36 has no such field. kubectl refuses it, and other clients lose it.',
          fix: `Check its spelling and indentation. The fields here are ${known.join(', ')}.`,
        };
      }
    }
  }
}

export function* missingReadiness(
  { path, probes, ports }: FoundContainer,
  isWorker: boolean,
): Iterable<Finding> {
  if (probes.readiness) return;
  if (isWorker) {
    yield {
      rule: 'no-readiness-probe',
      severity: 'warning',
      path: pathTo(path, 'readinessProbe'),
      message: probes.startup
        ? 'With no readiness probe, a pod that breaks after its start stays Ready, and can be claimed.'
        : 'With no readiness probe, the pod is Ready, and can be claimed, before it is warm.',
      fix: 'Add the probes from poolProbes().',
    };
  } else if (ports.length > 0 && !probes.startup) {
    yield {
      rule: 'sidecar-without-readiness',
      severity: 'warning',
      path: pathTo(path, 'readinessProbe'),
      message:
        'This sidecar has ports but counts as ready at once, so the pod can be claimed before it listens.',
      fix: 'Give it a readiness probe if requests depend on it.',
    };
  }
}

export function* readinessOnOtherPort(container: FoundContainer, isWorker: boolean): Iterable<Finding> {
  const { readiness, startup } = container.probes;
  const serving = servingPort(container);
  if (!isWorker || !readiness || !serving) return;
  const probed = probedPort(container, readiness);
  if (!probed || probed === serving || (startup && probedPort(container, startup) === serving)) return;
  yield {
    rule: 'readiness-on-other-port',
    severity: 'info',
    path: `${readiness.path}.${readiness.handler}.port`,
    message: `Readiness looks at port ${probed}, but work goes to port ${serving}, the first one declared.`,
    fix: `Probe port ${serving}, or make sure that the check passes only once that port takes work.`,
  };
}

export function* execProbe({ probes }: FoundContainer): Iterable<Finding> {
  for (const { path, fields, handler } of Object.values(probes)) {
    if (handler !== 'exec') continue;
    const isTight = settingsOf(fields).timeout <= 1;
    yield {
      rule: 'exec-probe',
      severity: isTight ? 'warning' : 'info',
      path: `${path}.exec`,
      message: `Each attempt starts a process${isTight ? ', and on a busy node that alone can outlast the 1 s timeout' : ' in each idle pod'}.`,
      fix: `Use httpGet, tcpSocket or grpc if the worker listens on a port${isTight ? ', or raise timeoutSeconds' : ''}.`,
    };
  }
}

export function* probeHost({ probes }: FoundContainer): Iterable<Finding> {
  for (const { path, handler, action } of Object.values(probes)) {
    if (!action.host || (handler !== 'httpGet' && handler !== 'tcpSocket')) continue;
    yield {
      rule: 'probe-host',
      severity: 'warning',
      path: `${path}.${handler}.host`,
      message:
        'The node connects to this host instead of the pod. From Kubernetes 1.34, Pod Security baseline refuses it.',
      fix: 'Remove it. For a virtual host, send a Host header in httpHeaders.',
    };
  }
}
