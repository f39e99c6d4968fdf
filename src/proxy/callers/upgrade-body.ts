// The body of a request that also offers an upgrade, as Java's HttpClient sends with each POST. Before version 26,
// Node stops parsing at such a request's headers, so a server that listens nowhere takes the framing off the rest.
import { createServer, type IncomingMessage } from 'node:http';
import { Duplex, PassThrough, type Readable } from 'node:stream';

/** `input` is what has followed the headers. Whatever comes after the body is dropped. */
export function bodyAfterUpgrade(request: IncomingMessage, input: Readable, onGarbled: () => void): Readable {
  const body = new PassThrough();
  if (parseInt(process.versions.node) >= 26) return request.pipe(body);

  const { 'transfer-encoding': coding, 'content-length': length } = request.headers;
  const framing = coding === undefined ? `Content-Length: ${length}` : `Transfer-Encoding: ${coding}`;
  const wire = new Duplex({ read: () => void input.resume(), write: (_data, _encoding, done) => done() });
  wire.push(`POST / HTTP/1.1\r\nHost: gateway\r\nConnection: close\r\n${framing}\r\n\r\n`, 'latin1');
  input.on('data', (data: Buffer) => void (wire.push(data) || input.pause()));

  let parsed: IncomingMessage | undefined;
  createServer()
    .once('request', (first: IncomingMessage) => (parsed = first).pipe(body))
    .on('clientError', () => void (parsed?.complete || onGarbled()))
    .emit('connection', wire);
  return body;
}
