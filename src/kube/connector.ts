// Keeps a connection's credentials fresh. At most one refresh runs at a time, however many requests wait for it,
// and the context is chosen once, so that `kubectl config use-context` does not move a running pool.
import createDebug from 'debug';
import { isDeepStrictEqual } from 'node:util';
import { PodOpsError, PoolConfigError } from '../model/errors.js';
import { withDeadline } from '../model/time.js';
import { fetchCredentials, type Headers } from './credentials.js';
import { loadDefaultProfile } from './default-profile.js';
import type { KubeConfigLike } from './kube-config-like.js';
import { profileOf, type Profile } from './profile.js';
import { Route } from './route.js';

const debug = createDebug('kube-idle-pool:kube');

/** How long before their expiry credentials are replaced, while requests still go out with the old ones. */
const MARGIN_MS = 10_000;

export interface ConnectorOptions {
  readonly kubeConfig: KubeConfigLike | undefined;
  readonly context: string | undefined;
  readonly timeoutMs: number;
}

/** The same object for as long as the credentials stay the same. */
export interface Connection {
  readonly route: Route;
  readonly headers: Headers;
  readonly anonymous: boolean;
}

export class Connector {
  readonly #options: ConnectorOptions;
  readonly #closed: AbortSignal;
  #context: string | undefined;
  #defaultProfile: Profile | undefined;
  #connection: Connection | undefined;
  #refreshAt = 0;
  #expiresAt = 0;
  /** How many refreshes have finished. A 401 is news only if none has since its request left. */
  #generation = 0;
  #refreshing: Promise<Connection> | undefined;

  constructor(options: ConnectorOptions, closed: AbortSignal) {
    this.#options = options;
    this.#context = options.context;
    this.#closed = closed;
    closed.addEventListener('abort', () => this.#connection?.route.destroy());
  }

  get generation(): number {
    return this.#generation;
  }

  /** The connection, if it can be used without waiting. */
  current(): Connection | undefined {
    const now = Date.now();
    if (now >= this.#expiresAt) return undefined;
    if (now >= this.#refreshAt) {
      // One early try. If it fails, the request that meets the expiry tries again and gets the error.
      this.#refreshAt = Infinity;
      this.refresh().catch(() => debug('an early refresh of the credentials failed'));
    }
    return this.#connection;
  }

  /** Notes that the server refused the credentials of that generation. */
  refused(generation: number): void {
    if (generation === this.#generation) this.#expiresAt = 0;
  }

  refresh(): Promise<Connection> {
    return (this.#refreshing ??= this.#connect()
      .catch((cause: unknown) => {
        // What has worked once is more likely down for a moment than wrongly set up, so the caller may try again.
        throw this.#connection && cause instanceof PoolConfigError
          ? new PodOpsError(cause.message, { cause })
          : cause;
      })
      .finally(() => (this.#refreshing = undefined)));
  }

  async #profile(): Promise<Profile> {
    const { kubeConfig } = this.#options;
    if (!kubeConfig) return (this.#defaultProfile ??= await loadDefaultProfile(this.#context));
    const context = this.#context ?? kubeConfig.getCurrentContext();
    const profile = profileOf(kubeConfig, context);
    this.#context = context;
    return profile;
  }

  async #connect(): Promise<Connection> {
    const { timeoutMs } = this.#options;
    const profile = await this.#profile();
    const late = (): Error =>
      new PodOpsError(
        `No credentials came from ${profile.exec ? `the plugin \`${profile.exec.command}\`` : 'the kubeconfig'} ` +
          `in ${timeoutMs} ms. Log in with kubectl first, or raise \`requestTimeoutMs\`.`,
      );
    const credentials = await withDeadline({ timeoutMs, late, signals: [this.#closed] }, (signal) =>
      fetchCredentials(profile, signal),
    );

    const old = this.#connection;
    const route = old?.route.serves(profile.cluster, credentials.tls)
      ? old.route
      : new Route(profile.cluster, credentials, timeoutMs);
    if (route !== old?.route) old?.route.retire();
    // The API server names a write's manager after the user agent.
    const headers = { accept: 'application/json', 'user-agent': 'kube-idle-pool', ...credentials.headers };
    const anonymous = !credentials.headers.authorization && !credentials.tls.cert && !credentials.tls.pfx;
    const unchanged = route === old?.route && isDeepStrictEqual(headers, old.headers);
    this.#connection = unchanged ? old : { route, headers, anonymous };
    this.#generation++;
    this.#expiresAt = credentials.expiresAt;
    // A plugin with a cache gives the same credential until the very end, and need not be asked over and over.
    this.#refreshAt =
      credentials.expiresAt - Date.now() > MARGIN_MS ? credentials.expiresAt - MARGIN_MS : Infinity;
    debug('credentials for %s are %s', route.server, unchanged ? 'unchanged' : 'new');
    return this.#connection;
  }
}
