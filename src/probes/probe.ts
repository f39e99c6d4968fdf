// A probe's shape, in Kubernetes' own field names.

/** Which of a container's three probes. */
export type ProbeKind = 'readiness' | 'liveness' | 'startup';

/** What the kubelet does to check a container. Give exactly one. */
export interface ProbeHandler {
  /** A GET that passes on a status from 200 to 399. */
  httpGet?: {
    /** A number, or the name of one of the container's `ports`. */
    port: number | string;
    /** Default: `/`. */
    path?: string;
    /** Default: `HTTP`. The certificate is not verified. */
    scheme?: 'HTTP' | 'HTTPS';
    /** Default: the pod's IP address. */
    host?: string;
    /** Default: none but the kubelet's own. */
    httpHeaders?: { name: string; value: string }[];
  };
  /** Passes if the connection opens. */
  tcpSocket?: {
    /** A number, or the name of one of the container's `ports`. */
    port: number | string;
    /** Default: the pod's IP address. */
    host?: string;
  };
  /** The standard gRPC health check, which passes on `SERVING`. It takes a port's number, and not a name. */
  grpc?: {
    /** A number only. */
    port: number;
    /** Default: the empty name, for the server as a whole. */
    service?: string;
  };
  /** A command, run in the container with no shell, that passes on exit code 0. */
  exec?: { command: string[] };
}

/** A container's probe. A number that is 0 or absent takes Kubernetes' default. */
export interface Probe extends ProbeHandler {
  /** Counts from the container's start, even behind a startup probe. Default: 0. */
  initialDelaySeconds?: number;
  /** Default: 10 in Kubernetes. `readinessProbe` and `startupProbe` set 1. */
  periodSeconds?: number;
  /** Default: 1 in Kubernetes. The builders set 5 for `exec`, which has a process to start. */
  timeoutSeconds?: number;
  /** Passes in a row that count as a pass. Only readiness may have more than 1. Default: 1. */
  successThreshold?: number;
  /** Failures in a row that count as a failure. Default: 3. */
  failureThreshold?: number;
  /** The grace period of a kill by this probe; not for readiness. Default: the pod's. */
  terminationGracePeriodSeconds?: number;
}

export const PROBE_KINDS = ['startup', 'readiness', 'liveness'] as const;

/** In the order in which the API server looks for them. */
export const HANDLERS = ['exec', 'httpGet', 'tcpSocket', 'grpc'] as const;

export const HANDLER_FIELDS = {
  exec: ['command'],
  httpGet: ['port', 'path', 'scheme', 'host', 'httpHeaders'],
  tcpSocket: ['port', 'host'],
  grpc: ['port', 'service'],
} as const;

export const INT32_FIELDS = [
  'initialDelaySeconds',
  'periodSeconds',
  'timeoutSeconds',
  'successThreshold',
  'failureThreshold',
] as const;

export const PROBE_FIELDS = [...HANDLERS, ...INT32_FIELDS, 'terminationGracePeriodSeconds'] as const;
