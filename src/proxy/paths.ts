// What the pod is asked for. It is always a path, so it never names a host, and its escapes stay as the caller wrote them.

const SCHEME_AND_HOST = /^[a-z][a-z0-9+.-]*:\/\/[^/?#]*/i;
const NOT_IN_A_REQUEST_LINE = /[^\x21-\x7e]+/g;

/** `encoding` turns the text into bytes. Node has read a request line as `latin1`. */
export function pathOf(text: string, encoding: 'utf8' | 'latin1'): string {
  const escaped = text.replace(NOT_IN_A_REQUEST_LINE, (run) =>
    Buffer.from(run, encoding).toString('hex').toUpperCase().replace(/../g, '%$&'),
  );
  return escaped.startsWith('/') ? escaped : `/${escaped}`;
}

/** A request line may hold a whole URL, as one sent to a forward proxy does, or the `*` of `OPTIONS`. */
export function requestedPath(url: string, encoding: 'utf8' | 'latin1'): string {
  return url === '*' ? url : pathOf(url.replace(SCHEME_AND_HOST, ''), encoding);
}
