import type { Duplex } from 'node:stream';
import type { DeploymentOps, DeploymentRef } from '../../model/deployment-ops.js';
import { statusOf } from '../../model/errors.js';
import {
  expectNumber,
  expectOptions,
  expectText,
  invalid,
  isRecord,
  INT32_COUNT,
} from '../../model/input/expect.js';
import type { ExecRequest, TerminalRequest } from '../../model/exec-ops.js';
import { expectObjectName } from '../../model/input/names.js';
import type { MetadataChange, PodEvent, PodList, PodOps, PodQuery, PodRef } from '../../model/pod-ops.js';
import type { PodTarget } from '../../model/pod-target.js';
import type { NewPod, Pod, PodTemplate } from '../../model/pod.js';
import { namespacedPath, unanswered, type Access, type ApiCall } from '../http/api-call.js';
import { ApiServer } from '../http/api-server.js';
import type { KubeConfigLike } from '../config/kube-config-like.js';
import { findReplicaFailure, templateOf } from './deployments.js';
import { listPods } from './listing.js';
import { asPod } from './pod-json.js';
import type { Tunnel } from './tunnel.js';
import { watchPods } from './watching.js';

export type { KubeConfigLike, Tunnel };

/** Which cluster a {@link KubePodOps} talks to, and how long it waits. */
export interface KubePodOpsOptions {
  /**
   * A loaded `KubeConfig` of `@kubernetes/client-node`. Default: the files in `KUBECONFIG`, or else
   * `~/.kube/config`, or else the pod's service account.
   *
   * Missing files are skipped, and the first file to define a name or `current-context` wins. The service account is
   * used only if no context is selected, and there is no fallback to `localhost:8080`. A file is YAML or JSON, in UTF-8
   * or UTF-16, and is read once. Relative paths start at its folder.
   *
   * Unlike kubectl, the client accepts a name that one file defines twice, and uses the first. It also accepts
   * `insecure-skip-tls-verify` beside an authority, and then checks no certificate, and a plugin that is found only in
   * the `PATH` of its own `env`.
   *
   * A `KubeConfig` that you pass is never changed. client-node has dropped its `tokenFile` and `as-groups`, so leave
   * this option out to use those. If a 2.x `KubeConfig` has a policy on plugins, client-node runs them itself, and does
   * not run them again after a 401.
   */
  kubeConfig?: KubeConfigLike;
  /**
   * The name of one of the kubeconfig's contexts. Default: its current context at first use.
   *
   * A later `kubectl config use-context` does not move a running client.
   */
  context?: string;
  /**
   * The limit for one request, for connecting a watch or a command, and for one run of a credential plugin. The API
   * server cancels a write whose client hangs up, so keep it above the time that your admission webhooks may take.
   * Default: 10 000, but 35 000 for a write and five minutes for a plugin that has printed a prompt.
   *
   * The headers of a watch get 30 s more, because some proxies hold them back.
   */
  requestTimeoutMs?: number;
}

const METHODS = { get: 'GET', patch: 'PATCH', delete: 'DELETE' } as const;
const PODS = { resource: 'pods' };
const DEPLOYMENTS = { group: 'apps', resource: 'deployments' };
const SCALE = { group: 'apps', resource: 'deployments/scale' };

function callOn(
  kind: Pick<Access, 'group' | 'resource'>,
  verb: keyof typeof METHODS,
  ref: PodRef | DeploymentRef,
  content?: Pick<ApiCall, 'body' | 'contentType'>,
): ApiCall {
  const access = { ...kind, verb, namespace: ref?.namespace, name: ref?.name };
  return { ...access, method: METHODS[verb], path: namespacedPath(access, access), ...content };
}

/**
 * The API server applies a strategic merge patch about 0.5 ms sooner than a plain one. The two mean the same, except
 * that a strategic patch adds to a list and does not replace it, and takes a key that starts with `$` for a directive.
 */
function patchTypeOf({ labels, annotations, ownerReferences }: MetadataChange): string {
  const isSame =
    !ownerReferences && !Object.keys({ ...labels, ...annotations }).some((key) => key.startsWith('$'));
  return isSame ? 'application/strategic-merge-patch+json' : 'application/merge-patch+json';
}

function expectQuery(query: PodQuery): PodQuery {
  if (typeof query?.labelSelector === 'string') return query;
  throw invalid('query.labelSelector', 'a string', query?.labelSelector);
}

/**
 * `PodOps` and `DeploymentOps` on a real cluster, over at most 64 keep-alive connections and one for each watch or
 * command. It reads no kubeconfig until first use, and several pools can share one.
 *
 * Time spent waiting for a connection counts toward the timeout. An idle connection never keeps the process alive. The
 * pool retries a failed request, and this class does not.
 *
 * The service account's token, a `tokenFile`, and certificate and key files are read again each minute while in use. An
 * `exec` plugin runs again 10 s before its credential expires. Both happen after a 401 too, and the request is sent
 * once more if the credential has changed. Inline credentials are never read again. Once credentials have loaded, a
 * later failure to load them is a `PodOpsError`.
 *
 * Concurrent calls share one run of a plugin. Its stderr goes to your process's stderr, so a login URL is shown. It
 * also gets the terminal, if stdin is one and its `interactiveMode` is not `Never`.
 *
 * `certificate-authority` may be a root, an intermediate or the server's own certificate. Without it, the client trusts
 * the system's authorities (or `SSL_CERT_FILE` and `SSL_CERT_DIR`), Node's own, and `NODE_EXTRA_CA_CERTS`.
 *
 * The cluster's `proxy-url` always applies. Without it, `HTTPS_PROXY` applies (`HTTP_PROXY` for an `http://` server),
 * except to loopback and to what `NO_PROXY` lists: domains, addresses, CIDRs or `*`. The lower-case names work too. A
 * proxy may be HTTP, HTTPS or SOCKS5, with a login in its URL.
 *
 * Unlike kubectl, it ignores these variables in two cases. One is the pod's service account with an IP address in
 * `KUBERNETES_SERVICE_HOST`, which a proxy outside the cluster cannot reach. The other is an `http://` server with
 * `insecure-skip-tls-verify`. Only that setting has credentials sent to such a server, and the proxy could read them.
 */
export class KubePodOps implements PodOps, DeploymentOps {
  readonly #api: ApiServer;

  constructor(options: KubePodOpsOptions = {}) {
    this.#api = new ApiServer(
      expectOptions('options', options, ['kubeConfig', 'context', 'requestTimeoutMs']),
    );
  }

  async list(query: PodQuery, signal?: AbortSignal): Promise<PodList> {
    return listPods(this.#api, expectQuery(query), signal);
  }

  async *watch(
    query: PodQuery,
    resourceVersion: string,
    signal: AbortSignal,
    options: { unref?: boolean } = {},
  ): AsyncIterable<PodEvent> {
    yield* watchPods(
      this.#api,
      expectQuery(query),
      expectText('resourceVersion', resourceVersion),
      signal,
      options,
    );
  }

  async get(ref: PodRef, signal?: AbortSignal): Promise<Pod | undefined> {
    const call = callOn(PODS, 'get', ref);
    try {
      return asPod(call, (await this.#api.call(call, signal)).body);
    } catch (error) {
      if (statusOf(error) === 404) return undefined;
      throw error;
    }
  }

  async patch(ref: PodRef, change: MetadataChange, signal?: AbortSignal): Promise<Pod> {
    expectOptions('change', change, ['resourceVersion', 'labels', 'annotations', 'ownerReferences']);
    expectGuard('change.resourceVersion', change.resourceVersion);
    const call = callOn(PODS, 'patch', ref, { body: { metadata: change }, contentType: patchTypeOf(change) });
    return asPod(call, (await this.#api.call(call, signal)).body);
  }

  async delete(
    ref: PodRef,
    guard: { uid: string; resourceVersion: string; gracePeriodSeconds?: number },
    signal?: AbortSignal,
  ): Promise<void> {
    const preconditions = {
      uid: expectText('guard.uid', guard?.uid),
      resourceVersion: expectGuard('guard.resourceVersion', guard.resourceVersion),
    };
    const { gracePeriodSeconds } = guard;
    if (gracePeriodSeconds !== undefined)
      expectNumber('guard.gracePeriodSeconds', gracePeriodSeconds, INT32_COUNT);
    await this.#api.call(
      callOn(PODS, 'delete', ref, { body: { preconditions, gracePeriodSeconds } }),
      signal,
    );
  }

  async create(pod: NewPod, signal?: AbortSignal): Promise<Pod> {
    const name = expectObjectName('pod.metadata.name', pod?.metadata?.name);
    const access: Access = { ...PODS, verb: 'create', namespace: pod.metadata.namespace, name };
    const body = { apiVersion: 'v1', kind: 'Pod', metadata: pod.metadata, spec: pod.spec };
    const call: ApiCall = { ...access, method: 'POST', path: namespacedPath(access), body };
    return asPod(call, (await this.#api.call(call, signal)).body);
  }

  async getPodTemplate(ref: DeploymentRef, signal?: AbortSignal): Promise<PodTemplate> {
    const call = callOn(DEPLOYMENTS, 'get', ref);
    return templateOf(call, ref, (await this.#api.call(call, signal)).body);
  }

  async getReplicaFailure(query: PodQuery, signal?: AbortSignal): Promise<string | undefined> {
    return findReplicaFailure(this.#api, expectQuery(query), signal);
  }

  async getReplicas(ref: DeploymentRef, signal?: AbortSignal): Promise<number> {
    const call = callOn(SCALE, 'get', ref);
    const { spec } = (await this.#api.call(call, signal)).body;
    // At zero replicas, the Scale object has no `replicas` field.
    const replicas = isRecord(spec) ? (spec.replicas ?? 0) : undefined;
    if (typeof replicas !== 'number') throw unanswered(call, 'the reply is not a Scale');
    return replicas;
  }

  async setReplicas(
    ref: DeploymentRef,
    change: { from: number; to: number },
    signal?: AbortSignal,
  ): Promise<boolean> {
    expectOptions('change', change, ['from', 'to']);
    const from = expectNumber('change.from', change.from, INT32_COUNT);
    const to = expectNumber('change.to', change.to, INT32_COUNT);
    // The guard is the old count. A resourceVersion would often conflict, since each claim changes the Deployment's status.
    const body = [
      from === 0
        ? { op: 'test', path: '/spec', value: {} }
        : { op: 'test', path: '/spec/replicas', value: from },
      { op: 'add', path: '/spec/replicas', value: to },
    ];
    try {
      await this.#api.call(
        callOn(SCALE, 'patch', ref, { body, contentType: 'application/json-patch+json' }),
        signal,
      );
      return true;
    } catch (error) {
      // A failed `test` and a refusal by an admission policy are both 422. Reading the count tells them apart.
      if (statusOf(error) === 422 && (await this.getReplicas(ref, signal)) !== from) return false;
      throw error;
    }
  }

  /** Runs one command. Most programs want `kube-idle-pool/exec`, which is built on this. */
  async exec(ref: PodRef, request: ExecRequest, signal?: AbortSignal): Promise<number> {
    const { runCommand } = await import('./remote-command.js');
    return runCommand(this.#api, ref, request, signal);
  }

  /** Runs one command on a terminal. Most programs want `spawn` of `kube-idle-pool/exec`, which is built on this. */
  async terminal(ref: PodRef, request: TerminalRequest, signal?: AbortSignal): Promise<number> {
    const { runOnTerminal } = await import('./remote-command.js');
    return runOnTerminal(this.#api, ref, request, signal);
  }

  /**
   * Opens a tunnel from 127.0.0.1 to a held pod, for development where pod IPs cannot be reached. It needs `get` and
   * `create` on `pods/portforward`, and closes when the lease or the session's call ends. With a session's handle, the
   * tunnel is itself one call, which lasts until the tunnel is closed.
   *
   * A connection that fails in the pod is closed, and the reason is a `warning` of the pool, at most once in 10 s.
   *
   * @param port - A number or a declared port's name. Default: the pod's first declared TCP port.
   */
  async portForward(pod: PodTarget, port?: number | string): Promise<Tunnel> {
    const { forwardPort } = await import('./port-forward.js');
    return forwardPort(this.#api, pod, port);
  }

  /**
   * One connection through a port-forward, for the proxy's `tunnel`.
   *
   * @internal
   */
  async connectPort(ref: PodRef, port: number, signal: AbortSignal): Promise<Duplex> {
    const { connectPort } = await import('./port-stream.js');
    return connectPort(this.#api, { ...ref, port }, signal);
  }

  /** Fails the calls in flight, and destroys every socket and tunnel. Later calls reject with `PoolClosedError`. */
  close(): void {
    this.#api.close();
  }
}

/** Refuses an empty version and "0", with which the API server would skip the check and write anyway. */
function expectGuard(name: string, version: unknown): string {
  if (typeof version === 'string' && !/^0*$/.test(version)) return version;
  throw invalid(
    name,
    'the resourceVersion of a pod that was read, without which the write has no guard',
    version,
  );
}
