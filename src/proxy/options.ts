// What the three functions take besides the request. Whatever is refused here has claimed no pod.
import { validateHeaderName, validateHeaderValue } from 'node:http';
import { expectPort } from '../model/address.js';
import { PoolConfigError } from '../model/errors.js';
import { expectBoolean, expectFunction, expectOptions, invalid, isRecord } from '../model/input/expect.js';
import { clientOf } from '../model/pod-access.js';
import { isHandle, type HeldPod, type PodHandle } from '../model/pod-target.js';
import type { PoolClient } from '../pool/pool-client.js';
import { pathOf } from './paths.js';

/** A `PoolClient`, which gives each request a fresh pod, or a session's handle, a lease or a session. */
export type ProxyTarget = PoolClient | PodHandle | HeldPod;

/** Options of {@link proxy}, {@link proxyUpgrade} and {@link proxyFetch}. */
export interface ProxyOptions {
  /** A number or a declared port's name. Default: the worker's first declared TCP port. */
  port?: number | string;
  /**
   * The path and the query to ask the pod for. Default: those of the request.
   *
   * Spaces, control characters and text beyond ASCII are escaped.
   */
  path?: string;
  /**
   * Request headers to set, after those that the proxy drops and sets. `null` removes a header, and `undefined`
   * changes nothing. `Content-Length`, `Transfer-Encoding` and `Expect` cannot be changed. Default: none.
   */
  headers?: Readonly<Record<string, string | readonly string[] | number | null | undefined>> | Headers;
  /**
   * Goes through a port-forward of the API server, and not to the pod's IP address. It needs `get` and `create` on
   * `pods/portforward`. Default: `false`.
   *
   * A tunnel works from a laptop, past a deny-all NetworkPolicy, and to a server on localhost. It does not work under
   * runtimes such as gVisor and Kata.
   */
  tunnel?: boolean;
  /**
   * Receives the cause of a failure, which the caller is not told. Default: the pool's `warning` event.
   *
   * With `proxy` it may answer the request by itself, at once, unless `headersSent` is true.
   */
  onError?: (error: Error) => unknown;
}

export interface Settings extends Pick<ProxyOptions, 'port' | 'path' | 'onError'> {
  /** The names are in lower case. */
  readonly headers: readonly (readonly [name: string, value: string | string[] | null])[];
  readonly tunnel: boolean;
}

const OPTIONS = ['port', 'path', 'headers', 'tunnel', 'onError'] as const;

/** The message leaves the value out, because it may be a secret. */
function expectHeader(name: string, value: unknown): Settings['headers'][number] {
  const values = value === null ? null : [value].flat();
  if (values?.some((each) => typeof each !== 'string' && typeof each !== 'number')) {
    throw invalid(`headers.${name}`, 'text, an array of texts, or null', value);
  }
  const texts = values && values.map(String);
  try {
    validateHeaderName(name);
    texts?.forEach((text) => validateHeaderValue(name, text));
  } catch (cause) {
    throw new PoolConfigError(
      `The header ${JSON.stringify(name)} in \`headers\` has a character that HTTP does not allow in its name or ` +
        "its value. Encode a user's text with encodeURIComponent().",
      { cause },
    );
  }
  return [name.toLowerCase(), texts?.length === 1 ? texts[0]! : texts];
}

function expectHeaders(headers: NonNullable<ProxyOptions['headers']>): Settings['headers'] {
  const isIterable = typeof (headers as Headers | null)?.getSetCookie === 'function';
  if (!isIterable && !isRecord(headers)) throw invalid('headers', 'an object, or a Headers', headers);
  return (isIterable ? [...(headers as Headers)] : Object.entries(headers))
    .filter(([, value]) => value !== undefined)
    .map(([name, value]) => expectHeader(name, value));
}

export function resolveOptions(target: ProxyTarget, options: ProxyOptions): Settings {
  if (!clientOf(target) && !isHandle(target)) {
    throw invalid('target', 'a PoolClient, a handle from `sessions.for(key)`, a lease or a session', target);
  }
  const { port, path, headers, tunnel = false, onError } = expectOptions('options', options, OPTIONS);
  if (path !== undefined && typeof path !== 'string') throw invalid('path', 'a string', path);
  return {
    port: expectPort(port),
    path: path === undefined ? path : pathOf(path, 'utf8'),
    headers: headers === undefined ? [] : expectHeaders(headers),
    tunnel: expectBoolean('tunnel', tunnel),
    onError: onError === undefined ? onError : expectFunction('onError', onError),
  };
}
