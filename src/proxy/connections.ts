// The connections to one held pod. They close when the hold ends, so none can reach the next holder of its address.
import { once } from 'node:events';
import { Agent, type ClientRequest, type ClientRequestArgs } from 'node:http';
import { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { afterUnref, atMost } from '../model/async/time.js';
import { PoolConfigError } from '../model/errors.js';
import type { PodAccess, PodHold } from '../model/pod-access.js';
import type { PodRef } from '../model/pod-ops.js';
import type { Settings } from './options.js';

/** Common servers close an idle connection after 2 to 5 s, and a request that is sent just then is lost. */
const IDLE_MS = 1500;
/** A NetworkPolicy drops packets in silence, and Linux would go on trying for two minutes. */
const CONNECT_MS = 10_000;
/** A dying process closes all its sockets well within this time. */
const DYING_MS = 500;
/** A tunnel comes out inside the pod, where this is the server's name. */
const TUNNELLED = 'localhost';

/** `KubePodOps` and `InMemoryPodOps` have this, but not as a public method. */
interface PortConnector {
  connectPort?(ref: PodRef, port: number, signal: AbortSignal): Promise<Duplex>;
}

type WriteCallback = (error?: Error | null) => void;

/**
 * A server may answer and close before it has read the request's body. A write then fails, and a plain socket would be
 * destroyed with the answer unread. This one leaves it to the reading side to find that the connection has ended.
 */
class PodSocket extends Socket {
  override _write(chunk: unknown, encoding: BufferEncoding, callback: WriteCallback): void {
    super._write(chunk, encoding, () => callback());
  }

  override _writev(chunks: { chunk: unknown; encoding: BufferEncoding }[], callback: WriteCallback): void {
    super._writev!(chunks, () => callback());
  }
}

function connect(host: string, port: number): Socket {
  const socket = new PodSocket().setNoDelay();
  const cancel = afterUnref(CONNECT_MS, () =>
    socket.destroy(
      Object.assign(new Error(`no connection in ${CONNECT_MS / 1000} s`), { code: 'ETIMEDOUT' }),
    ),
  );
  return socket.once('close', cancel).connect(port, host, cancel);
}

export class PodAgent extends Agent {
  readonly #podOps: PortConnector;
  readonly #ref: PodRef;
  readonly #ended = new AbortController();
  readonly #idleTimers = new WeakMap<Duplex, () => void>();

  constructor(podOps: PortConnector, hold: PodHold) {
    super({ keepAlive: true });
    this.#podOps = podOps;
    this.#ref = { namespace: hold.pod.metadata.namespace, name: hold.pod.metadata.name };
    hold.onEnd(() => {
      this.#ended.abort();
      this.destroy();
    });
  }

  override createConnection(
    { host, port }: ClientRequestArgs,
    callback: (error: Error | null, socket: Duplex) => void,
  ): Duplex | undefined {
    if (host !== TUNNELLED) return connect(host!, Number(port));
    this.#tunnel(Number(port)).then((stream) => callback(null, stream), callback as (error: Error) => void);
    return undefined;
  }

  override keepSocketAlive(socket: Socket): boolean {
    const close = (): void => void socket.destroy();
    this.#idleTimers.set(socket, afterUnref(IDLE_MS, close));
    socket.unref();
    return !this.#ended.signal.aborted;
  }

  override reuseSocket(socket: Socket, request: ClientRequest): void {
    this.#idleTimers.get(socket)?.();
    super.reuseSocket(socket, request);
  }

  closeIdleConnections(): void {
    for (const socket of Object.values(this.freeSockets).flat()) socket?.destroy();
  }

  /**
   * The kernel takes connections even for a process that is dying, and resets them a moment later. So this sends
   * nothing, and waits for the server to close the connection in good order, or for the moment to pass.
   */
  async isServerAlive(host: string, port: number): Promise<boolean> {
    let socket: Duplex | undefined;
    try {
      socket = host === TUNNELLED ? await this.#tunnel(port) : connect(host, port);
      // A port-forward cannot close one direction alone, and it reports a refusal only after it has opened.
      if (socket instanceof Socket) await once(socket.end(), 'connect');
      await atMost(DYING_MS, once(socket.resume(), 'end'));
      return true;
    } catch {
      return false;
    } finally {
      socket?.destroy();
    }
  }

  /** An agent calls `ref` and `unref` on each of its sockets. */
  async #tunnel(port: number): Promise<Duplex> {
    const stream = await this.#podOps.connectPort!(this.#ref, port, this.#ended.signal);
    return Object.assign(stream, { ref() {}, unref() {} });
  }
}

/** The way to one port of a held pod. */
export interface Route {
  readonly agent: PodAgent;
  readonly hold: PodHold;
  readonly host: string;
  readonly port: number;
  readonly isTunnel: boolean;
}

const agents = new WeakMap<PodHold, PodAgent>();

/** A session's calls share their connections. */
export function routeTo({ client, hold, shared }: PodAccess, { port, tunnel }: Settings): Route {
  const podOps = client.podOps as PortConnector;
  if (tunnel && !podOps.connectPort) {
    throw new PoolConfigError(
      '`tunnel` needs a KubePodOps or an InMemoryPodOps as the `podOps` of the pool.',
    );
  }
  const host = tunnel ? TUNNELLED : hold.ip;
  // Node would connect to the gateway's own host.
  if (!host) throw new Error(`Pod ${hold.pod.metadata.name} has no IP address.`);
  const owner = shared?.hold ?? hold;
  if (!agents.has(owner)) agents.set(owner, new PodAgent(podOps, owner));
  return { agent: agents.get(owner)!, hold, host, port: hold.portOf(port), isTunnel: tunnel };
}
