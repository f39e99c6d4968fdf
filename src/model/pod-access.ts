// Ties a lease or a session to the client that handed it out, without adding a member to their public interfaces.
import type { LeaseLostError } from './errors.js';
import type { PodOps } from './pod-ops.js';
import type { Pod } from './pod.js';

/** A holder's time on a pod, as `kube-idle-pool/exec` and the proxy see it. */
export interface PodHold {
  readonly pod: Pod;
  readonly ip: string;
  /** Once a lease is over, its pod may be another holder's. */
  readonly isOver: boolean;
  readonly loss?: LeaseLostError | undefined;
  /** What `exec` keeps open in the pod. The hold closes it when it ends. */
  shells?: { close(): void } | undefined;
  /** The number to connect to, for a port's number or name, or else for the worker's first port. */
  portOf(given: number | string | undefined): number;
  onEnd(callback: () => void): () => void;
  refresh(): Promise<void>;
  awaitVerdict(isLossLikely: boolean): Promise<void>;
}

/** The pods that a client has claimed ahead of need. */
export interface StandbyPods {
  holds: ReadonlySet<PodHold>;
  onAdd?: (hold: PodHold) => void;
}

export interface ClientAccess {
  readonly podOps: PodOps;
  readonly settings: {
    readonly container: string | undefined;
    readonly reuseShells: boolean;
    readonly exitOnIdle: boolean;
  };
  readonly standbyPods: StandbyPods;
  readonly warn: (problem: unknown) => void;
}

/** A pod that outlives each call's hold and never passes to another key, as a session's pod does. */
export interface SharedPod {
  /** This replica's hold on the pod itself. Until that ends, a command in the pod can be stopped. */
  readonly hold: PodHold;
  /** Makes `close()` wait for a command's call, which settles only after the command has been stopped. */
  readonly track: (call: Promise<unknown>) => void;
  /** Ends the session, because its pod can start no process. */
  readonly giveUp: (cause: unknown) => void;
}

export interface PodAccess {
  readonly client: ClientAccess;
  readonly hold: PodHold;
  readonly shared?: SharedPod | undefined;
}

const granted = new WeakMap<object, PodAccess>();
const lenders = new WeakMap<object, ClientAccess>();

export function grantAccess(holder: object, access: PodAccess): void {
  granted.set(holder, access);
}

/** `undefined` for an object that this library did not hand out. */
export function accessOf(holder: object): PodAccess | undefined {
  return granted.get(holder);
}

/** Marks a `PoolClient` or a session's handle, which holds no pod yet but can get one from this client. */
export function registerLender<T extends object>(lender: T, client: ClientAccess): T {
  lenders.set(lender, client);
  return lender;
}

/** The client behind a holder or a lender. */
export function clientOf(target: object): ClientAccess | undefined {
  return lenders.get(target) ?? granted.get(target)?.client;
}
