// A REST config is one context of a kubeconfig: where the API server is, and how to get credentials for it.
import type { RequestOptions } from 'node:https';
import { PoolConfigError } from '../../model/errors.js';
import { configError, type MessagePart } from '../../model/message-parts.js';
import type { ExecConfig } from './exec-plugin.js';
import type { KubeConfigLike } from './kube-config-like.js';

/** A kubeconfig's cluster, under client-node's field names. */
export interface Cluster {
  readonly name: string;
  readonly server: string;
  readonly skipTLSVerify: boolean;
  readonly tlsServerName?: string;
  readonly proxyUrl?: string;
  /** This library's own field: the proxy variables do not apply to the server. */
  readonly isDirect?: boolean;
}

/** The fields of client-node's user that decide where a credential comes from. */
export interface User {
  readonly name: string;
  readonly token?: string;
  readonly username?: string;
  readonly certFile?: string;
  readonly certData?: string;
  readonly exec?: ExecConfig;
  readonly authProvider?: AuthProvider;
  readonly impersonateUser?: string;
}

export interface AuthProvider {
  readonly name?: string;
  readonly config?: { readonly tokenFile?: string; readonly 'id-token'?: string };
}

export interface RestConfig {
  readonly cluster: Cluster;
  /** This library reads it, because client-node does not read it again after a 401. */
  readonly tokenFile?: string;
  /** This library runs it, because client-node neither limits a plugin's time nor runs it again after a 401. */
  readonly exec?: ExecConfig;
  /** `apply` runs it. It is given here so that its failure can be explained. */
  readonly authProvider?: AuthProvider;
  /** The Impersonate headers. Unlike credentials, they are sent over plain HTTP too. */
  readonly impersonation?: Readonly<Record<string, string | string[]>>;
  /** Adds everything else: the CA, a client certificate, a fixed token, an auth provider's token. */
  apply(options: RequestOptions): Promise<void>;
}

export function noKubeconfig(...why: MessagePart[]): PoolConfigError {
  return configError(
    'No kubeconfig found: ',
    ...why,
    '. Set KUBECONFIG to a kubeconfig file, pass ',
    { option: 'kubeConfig', text: '`kubeConfig` to KubePodOps' },
    ', or run in a pod that mounts a service account token.',
  );
}

/** The REST config for a context of the caller's own `KubeConfig`. */
export function restConfigOf(config: KubeConfigLike, contextName: string): RestConfig {
  const context = config.getContextObject(contextName);
  if (!context) {
    throw new PoolConfigError(
      `\`kubeConfig\` has no ${contextName ? `context "${contextName}"` : 'current context'}. ` +
        'Load it first, and select one of its contexts with `context`.',
    );
  }
  const cluster = config.getCluster(context.cluster) as Cluster | null;
  if (!cluster) {
    throw new PoolConfigError(
      `Context "${contextName}" names the cluster "${context.cluster}", which \`kubeConfig\` lacks. Add it.`,
    );
  }
  if (cluster.name === 'cluster' && cluster.server === 'http://localhost:8080' && !cluster.skipTLSVerify) {
    throw noKubeconfig('`kubeConfig` holds only the stand-in that `loadFromDefault()` makes up');
  }

  const user = context.user ? (config.getUser(context.user) as User | null) : null;
  const tokenFile = user?.authProvider?.config?.tokenFile;
  // kubectl runs a plugin only for a user who has no other credential.
  const hasOther = Boolean(tokenFile || user?.token || user?.username || user?.certFile || user?.certData);
  const ownsExec = Boolean(user?.exec) && !restrictsPlugins(config);
  const usableAsItIs =
    contextName === config.getCurrentContext() && user && !tokenFile && !ownsExec && !isPlain(cluster);
  const source = usableAsItIs
    ? config
    : viewOf(config, cluster, {
        // Without a user, client-node skips the cluster's CA too.
        name: '',
        ...user,
        ...(tokenFile && { authProvider: undefined }),
        ...(ownsExec && { exec: undefined }),
      });
  return {
    cluster,
    tokenFile,
    exec: ownsExec && !hasOther ? user?.exec : undefined,
    authProvider: user?.authProvider,
    impersonation: user?.impersonateUser ? { 'impersonate-user': user.impersonateUser } : undefined,
    apply: (options) => source.applyToHTTPSOptions(options),
  };
}

/** The error leaves the URL out, because it may hold a password. */
export function serverUrl({ server }: Cluster): URL {
  const url = URL.canParse(server) ? new URL(server) : undefined;
  if (url?.hostname && /^https?:$/.test(url.protocol)) return url;
  throw new PoolConfigError(
    /^https?:\/\/\[.*%.*\]/.test(server)
      ? "The kubeconfig's `server` has an IPv6 zone, which is not supported. Use an address without one."
      : "Expected the kubeconfig's `server` to be a URL that starts with https:// or http://.",
  );
}

export function isPlain(cluster: Cluster): boolean {
  return serverUrl(cluster).protocol === 'http:';
}

/** client-node 2 can be given a list of allowed plugins. Only client-node can enforce the list, so it runs the plugin. */
function restrictsPlugins(config: KubeConfigLike): boolean {
  return (config as { execAuth?: { policy?: unknown } }).execAuth?.policy !== undefined;
}

/** A view of the caller's config that selects this cluster and user. It keeps their authenticators and changes nothing. */
function viewOf(config: KubeConfigLike, cluster: Cluster, user: User): KubeConfigLike {
  const selected: Cluster = {
    ...cluster,
    // client-node 2 caches agents by name, and the caller must not get one that was made for this view.
    name: `${cluster.name} (kube-idle-pool)`,
    // client-node refuses `kubectl proxy` and the like without this.
    skipTLSVerify: cluster.skipTLSVerify || isPlain(cluster),
  };
  return Object.assign(Object.create(config) as KubeConfigLike, {
    getCurrentCluster: () => selected,
    getCurrentUser: () => user,
  });
}
