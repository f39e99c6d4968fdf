import { PassThrough, Readable, type Writable } from 'node:stream';
import { after, onAbort } from '../../model/async/time.js';
import { webStreamOf } from '../../model/async/web-stream.js';
import { PoolConfigError } from '../../model/errors.js';
import { invalid } from '../../model/input/expect.js';
import { HUNG_UP, type Answer, type Call, type Refusal, type Reply } from '../call.js';
import { pairsOf } from '../headers.js';
import { resolveOptions, type ProxyOptions, type ProxyTarget } from '../options.js';
import { requestedPath } from '../paths.js';
import { relay } from '../relay.js';

/** A body of up to this size is read at once, so its pod is given up whether or not anyone reads it. */
const READ_AHEAD_BYTES = 65_536;
/** A longer body's pod is given up if nobody has begun to read it after this long. */
const UNREAD_MS = 10_000;
const HAVE_NO_BODY = [204, 205, 304];
/** What nginx logs for a caller that has gone. Nobody receives it. */
const CALLER_CLOSED = 499;

/** Ends the call of a body that was read in part and then dropped. */
const dropped = new FinalizationRegistry<AbortController>((stop) => stop.abort(HUNG_UP));

/** Nothing on the pod's side may refer to this stream, or it could never be collected. */
function responseBody(
  buffer: Readable,
  stop: AbortController,
  onRead: () => void,
): ReadableStream<Uint8Array> {
  const chunks = buffer[Symbol.asyncIterator]() as AsyncIterator<Uint8Array, undefined>;
  const next = (): ReturnType<typeof chunks.next> => {
    onRead();
    return chunks.next();
  };
  const stream = webStreamOf({ next }, () => stop.abort(HUNG_UP));
  dropped.register(stream, stop);
  return stream;
}

class FetchReply implements Reply {
  /** Resolves the promise that `proxyFetch` returned. It is dropped after its use, since it refers to the `Response`. */
  #resolve: ((response: Response) => void) | undefined;
  readonly #method: string;
  readonly #stop: AbortController;
  #buffer?: PassThrough;
  #cancelTimer?: () => void;

  constructor(method: string, stop: AbortController, resolve: (response: Response) => void) {
    this.#method = method;
    this.#stop = stop;
    this.#resolve = resolve;
  }

  begin({ status, statusText, headers }: Answer): Writable | undefined {
    const body = this.#method === 'HEAD' || HAVE_NO_BODY.includes(status) ? null : this.#openBody();
    this.#respond(new Response(body, { status, statusText, headers: pairsOf(headers) }));
    return this.#buffer;
  }

  abort(error: Error): void {
    this.#buffer?.destroy(error === HUNG_UP ? error : new Error('The response was cut short.'));
  }

  refuse({ status, headers, text }: Refusal): void {
    this.#respond(new Response(this.#method === 'HEAD' ? null : text, { status, headers }));
  }

  /** The call is over. */
  close(): void {
    this.#cancelTimer?.();
    if (this.#resolve) this.#respond(new Response(null, { status: CALLER_CLOSED }));
  }

  #respond(response: Response): void {
    this.#resolve?.(response);
    this.#resolve = undefined;
  }

  #openBody(): ReadableStream<Uint8Array> {
    this.#buffer = new PassThrough({ highWaterMark: READ_AHEAD_BYTES }).on('error', () => {});
    const unread = `Nobody read the body of the Response in ${UNREAD_MS / 1000} s. Return it, read it or cancel it.`;
    this.#cancelTimer = after(UNREAD_MS, () => this.#stop.abort(new Error(unread)));
    return responseBody(this.#buffer, this.#stop, this.#cancelTimer);
  }
}

/** The body is never cancelled, because a server would then drop the connection that the response has to go out on. */
async function* chunksOf(request: Request, stop: AbortController): AsyncIterable<Uint8Array> {
  const declared = request.headers.has('transfer-encoding') ? null : request.headers.get('content-length');
  const mismatch = (): Error =>
    new PoolConfigError(
      "The Request's body does not have the length that its Content-Length gives. Remove that header.",
    );
  let size = 0;
  try {
    for await (const chunk of request.body!.values({ preventCancel: true }) as AsyncIterable<Uint8Array>) {
      size += chunk.length;
      if (size > Number(declared ?? Infinity)) return stop.abort(mismatch());
      yield chunk;
    }
    if (size !== Number(declared ?? size)) stop.abort(mismatch());
  } catch {
    stop.abort(HUNG_UP);
  }
}

function callOf(request: Request, stop: AbortController): Call {
  const { host, protocol, pathname, search } = new URL(request.url);
  const headers = Object.fromEntries(request.headers);
  const hasBody = request.body !== null && headers['content-length'] !== '0';
  return {
    method: request.method,
    path: requestedPath(pathname + search, 'utf8'),
    headers,
    host,
    scheme: protocol.slice(0, -1),
    body: hasBody ? () => Readable.from(chunksOf(request, stop), { objectMode: false }) : undefined,
    isBodyUsed: hasBody && (request.bodyUsed || request.body.locked),
  };
}

/**
 * Passes a `Request` on to a pod, and resolves with the `Response` as soon as its headers have come. The pod is held
 * until the body has ended or is cancelled, or until the request's signal aborts. It rejects only for a bad argument.
 * Failures are answered as {@link proxy} answers them.
 *
 * Unlike `fetch`, it leaves a compressed body as it is. A body of up to 64 KiB frees its pod at once. A longer one is
 * cut if nobody begins to read it within 10 s, or if it is garbage-collected. A `Request` cannot hold the body of a
 * GET, so none is passed on.
 */
export async function proxyFetch(
  target: ProxyTarget,
  request: Request,
  options: ProxyOptions = {},
): Promise<Response> {
  const settings = resolveOptions(target, options);
  if (typeof request?.headers?.get !== 'function' || typeof request.url !== 'string') {
    throw invalid(
      'request',
      "a Request, such as Hono's `c.req.raw` (proxy takes a request of node:http)",
      request,
    );
  }
  const stop = new AbortController();
  const call = callOf(request, stop);
  const run = async (reply: FetchReply): Promise<void> => {
    const unsubscribe = onAbort(request.signal, () => stop.abort(HUNG_UP));
    await relay(target, settings, { call, reply, stop });
    unsubscribe();
    reply.close();
    // A Request follows the signal that it was made with only until it is collected.
    void request.signal;
  };
  return new Promise((resolve) => void run(new FetchReply(request.method, stop, resolve)));
}
