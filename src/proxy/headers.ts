// Which headers pass the proxy, in each direction.
import type { IncomingHttpHeaders, IncomingMessage } from 'node:http';
import type { Call, HeaderMap } from './call.js';
import type { Settings } from './options.js';

/** These describe one connection, and so do those that `Connection` names. Trailers are not passed on. */
const HOP_BY_HOP =
  /^(connection|keep-alive|proxy-(authenticate|authorization|connection)|te|trailer|transfer-encoding|upgrade)$/;
/** Credentials are for the gateway, and a caller can make up what it says of its own origin. */
const NOT_FOR_THE_POD = /^(authorization|forwarded|x-forwarded-.*)$/;
const FRAMING = /^(content-length|transfer-encoding|expect)$/;

/** One pair for each line of the header section. */
export function pairsOf(headers: HeaderMap): [name: string, value: string][] {
  return Object.entries(headers).flatMap(([name, values]) =>
    [values].flat().map((value): [string, string] => [name, value]),
  );
}

function endToEnd(headers: IncomingHttpHeaders, isDropped: (name: string) => boolean): HeaderMap {
  const named = headers.connection?.split(',').map((name) => name.trim().toLowerCase());
  const kept: HeaderMap = {};
  for (const [key, value] of Object.entries(headers)) {
    const name = key.toLowerCase();
    if (value === undefined || HOP_BY_HOP.test(name) || named?.includes(name) || isDropped(name)) continue;
    kept[name] = value;
  }
  return kept;
}

/** `host` is the pod's address, because a dev server refuses a name that it does not know. */
export function requestHeaders(call: Call, host: string, changes: Settings['headers']): HeaderMap {
  const { 'x-forwarded-for': hops, 'content-length': length, 'transfer-encoding': coding } = call.headers;
  const headers = endToEnd(call.headers, (name) => NOT_FOR_THE_POD.test(name) || FRAMING.test(name));
  headers.host = host;
  headers['x-forwarded-proto'] = call.scheme;
  if (call.host) headers['x-forwarded-host'] = call.host;
  if (call.address) headers['x-forwarded-for'] = hops ? `${String(hops)}, ${call.address}` : call.address;
  if (call.upgrade) Object.assign(headers, { connection: 'Upgrade', upgrade: call.upgrade });

  for (const [name, value] of changes) {
    if (value === null) delete headers[name];
    else if (!FRAMING.test(name)) headers[name] = value;
  }

  // If anything else could change the framing, the pod would take a part of the body for a second request.
  if (call.body && (coding !== undefined || length === undefined)) {
    headers['transfer-encoding'] = coding && /(^|[ ,])chunked$/i.test(coding) ? coding : 'chunked';
  } else if (length !== undefined) headers['content-length'] = call.body ? length : '0';
  return headers;
}

/** A redirect to the pod's own address becomes one to the same path on the gateway. */
function relocated(location: string, host: string): string {
  const origin = [`http://${host}`, `http://${host.replace(/:80$/, '')}`].find(
    (each) => location.startsWith(each) && /^[/?#]?$/.test(location.charAt(each.length)),
  );
  if (!origin) return location;
  const path = location.slice(origin.length).replace(/^\/?/, '/');
  // Two slashes would begin another host's name.
  return /^\/[/\\]/.test(path) ? `/.${path}` : path;
}

export function responseHeaders({ statusCode, headers: sent }: IncomingMessage, host: string): HeaderMap {
  const headers = endToEnd(sent, (name) => name === 'content-length');
  // The length comes last, because Node mangles a `Content-Disposition` that follows it and has bytes above 127.
  const length = [101, 204, 205].includes(statusCode!) ? undefined : sent['content-length'];
  if (length !== undefined) headers['content-length'] = length;
  if (statusCode === 101) Object.assign(headers, { connection: 'Upgrade', upgrade: sent.upgrade });
  if (headers.location) headers.location = relocated(String(headers.location), host);
  return headers;
}
