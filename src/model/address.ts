// Where a pod is reached.
import { PoolConfigError } from './errors.js';
import { expectNumber, invalid } from './input/expect.js';
import type { Pod } from './pod.js';
import { isProxy, workerContainers } from './worker.js';

/** Returns a number, which may have come as digits, or else a port's name. */
export function expectPort(port: number | string | undefined): number | string | undefined {
  if (port === undefined || (typeof port === 'string' && !/^\d+$/.test(port))) return port;
  return expectNumber('port', typeof port === 'string' ? Number(port) : port, {
    min: 1,
    max: 65_535,
    integer: true,
  });
}

/**
 * A port's number, from a number, from a declared port's name, or else the worker's first declared TCP port.
 * `container` is the client's option.
 */
export function resolvePort(pod: Pod, given?: number | string, container?: string): number {
  const port = expectPort(given);
  if (typeof port === 'number') return port;
  const sidecars = pod.spec?.initContainers?.filter(({ restartPolicy }) => restartPolicy === 'Always') ?? [];
  const workers = workerContainers(pod, container);
  if (container !== undefined && workers.length === 0) {
    const names = pod.spec?.containers.map(({ name }) => name).join(', ');
    throw invalid('container', `a container of pod ${pod.metadata.name} (${names})`, container);
  }
  // A name may be any container's. Without one, a proxy's port must not be taken for the worker's.
  const others = [...(pod.spec?.containers ?? []), ...sidecars];
  const fallback =
    port !== undefined ? others : container === undefined ? others.filter((each) => !isProxy(each)) : [];
  const declared = [...new Set([...workers, ...fallback])].flatMap(({ ports }) => ports ?? []);
  const found = declared.find(({ name, protocol = 'TCP' }) =>
    port === undefined ? protocol === 'TCP' : name === port,
  );
  if (found) return found.containerPort;

  if (port === undefined) {
    throw new PoolConfigError(
      `Pod ${pod.metadata.name} declares no TCP port. Add \`ports\` to its container, or pass a port number.`,
    );
  }
  const names = declared.flatMap(({ name }) => name ?? []).join(', ') || 'it names none';
  throw invalid('port', `a number, or a port name of pod ${pod.metadata.name} (${names})`, port);
}

export function formatHost(host: string, port: number): string {
  return `${host.includes(':') ? `[${host}]` : host}:${port}`;
}

/** The path always follows a slash, so no path can change the host. */
export function formatUrl(scheme: string, host: string, port: number, path: string): string {
  if (typeof scheme !== 'string' || !/^[a-z][a-z0-9+.-]*$/i.test(scheme)) {
    throw invalid('scheme', "a URL scheme such as 'https'", scheme);
  }
  if (typeof path !== 'string') throw invalid('path', 'a string', path);
  return `${scheme}://${formatHost(host, port)}${path.startsWith('/') ? '' : '/'}${path}`;
}
