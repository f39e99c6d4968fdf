// The tests' own client for the API server. It shares no code with the library, so the library's bugs cannot hide in it.
import { KubeConfig } from '@kubernetes/client-node';
import https from 'node:https';
import { createInterface } from 'node:readline';
import { text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';

export const kubeconfigPath = process.env.TEST_KUBECONFIG!;
if (!kubeconfigPath)
  throw new Error('TEST_KUBECONFIG is not set. Run this through test/cluster/with-cluster.sh.');

export function loadKubeConfig(path = kubeconfigPath) {
  const config = new KubeConfig();
  config.loadFromFile(path);
  return config;
}

/** An administrator's credentials. */
export const kubeConfig = loadKubeConfig();

const agent = new https.Agent({ keepAlive: true, maxSockets: 32 });

async function send(method: string, path: string, body?: unknown, extra: https.RequestOptions = {}) {
  const options: https.RequestOptions = {};
  await kubeConfig.applyToHTTPSOptions(options);
  const payload = body === undefined ? '' : JSON.stringify(body);
  const patchType = Array.isArray(body) ? 'application/json-patch+json' : 'application/merge-patch+json';
  const headers = {
    ...options.headers,
    'content-type': method === 'PATCH' ? patchType : 'application/json',
    'content-length': Buffer.byteLength(payload),
  };
  return new Promise<import('node:http').IncomingMessage>((resolve, reject) => {
    const url = kubeConfig.getCurrentCluster()!.server + path;
    const attempt = () => {
      const sent = https.request(url, { ...options, agent, method, headers, ...extra }, resolve);
      // The server closes a connection after 90 idle seconds, and a test that blocks the event loop does not see that.
      sent.on('error', (error) =>
        sent.reusedSocket && error.message === 'socket hang up' ? attempt() : reject(error),
      );
      sent.end(payload);
    };
    attempt();
  });
}

/** Sends one request and returns the reply, whatever its status. */
export async function request(
  method: string,
  path: string,
  body?: unknown,
): Promise<{ status: number; body: any }> {
  const reply = await send(method, path, body, { signal: AbortSignal.timeout(60_000) });
  const content = await text(reply);
  const isJson = reply.headers['content-type']?.includes('json');
  return { status: reply.statusCode!, body: isJson ? JSON.parse(content) : content };
}

/** Sends one request and returns the reply's body. It throws unless the request succeeded. */
export async function api(method: string, path: string, body?: unknown): Promise<any> {
  const reply = await request(method, path, body);
  if (reply.status >= 300)
    throw new Error(`${method} ${path}: ${reply.status} ${reply.body?.message ?? reply.body}`);
  return reply.body;
}

/** The path to which a manifest is posted. */
export function collectionPath({ apiVersion, kind, metadata }: any) {
  const group = apiVersion === 'v1' ? '/api/v1' : `/apis/${apiVersion}`;
  const plural = kind.toLowerCase().replace(/y$/, 'ie') + (kind.endsWith('s') ? 'es' : 's');
  return `${group}${metadata.namespace ? `/namespaces/${metadata.namespace}` : ''}/${plural}`;
}

export function create(manifest: any) {
  return api('POST', collectionPath(manifest), manifest);
}

export const podsPath = (namespace: string) => `/api/v1/namespaces/${namespace}/pods`;

export async function listPods(namespace: string, selector = ''): Promise<any[]> {
  return (await api('GET', `${podsPath(namespace)}?labelSelector=${encodeURIComponent(selector)}`)).items;
}

export function isReady(pod: any): boolean {
  const ready = pod.status?.conditions?.some((each: any) => each.type === 'Ready' && each.status === 'True');
  return Boolean(ready) && !pod.metadata.deletionTimestamp;
}

/** Reports each pod of a namespace, then each change, until stopped. After a break it reports every pod again. */
export function watchPods(namespace: string, onEvent: (type: string, pod: any) => void) {
  const stopped = new AbortController();
  const { signal } = stopped;
  void (async () => {
    while (!signal.aborted) {
      try {
        const reply = await send('GET', `${podsPath(namespace)}?watch=1`, undefined, {
          signal,
          agent: false,
        });
        for await (const line of createInterface({ input: reply })) {
          const { type, object } = JSON.parse(line);
          if (object?.kind === 'Pod') onEvent(type, object);
        }
      } catch {
        // Some tests restart the API server, so a failed watch is opened again.
      }
      await sleep(100);
    }
  })();
  return { stop: () => stopped.abort() };
}

/** Polls until the check gives something truthy, and returns that. */
export async function until<T>(what: string, check: () => T | Promise<T>, timeoutMs = 120_000) {
  const deadline = performance.now() + timeoutMs;
  for (;;) {
    const result = await check();
    if (result) return result;
    if (performance.now() > deadline) throw new Error(`Waited ${timeoutMs} ms in vain for ${what}.`);
    await sleep(150);
  }
}
