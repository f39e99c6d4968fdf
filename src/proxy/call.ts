// What the relay needs of a caller, whether that is a `node:http` request, an upgrade or a fetch `Request`.
import type { IncomingHttpHeaders } from 'node:http';
import type { Readable, Writable } from 'node:stream';

/** The names are in lower case. */
export type HeaderMap = Record<string, string | string[]>;

/** One request, as it reached the gateway. */
export interface Call {
  readonly method: string;
  readonly path: string;
  readonly headers: IncomingHttpHeaders;
  /** The caller's IP address, where it is known. */
  readonly address?: string | undefined;
  /** The host and the scheme under which the caller asked. */
  readonly host: string | undefined;
  readonly scheme: string;
  /** The protocol to switch to. */
  readonly upgrade?: string | undefined;
  /** Starts the body. It is absent if there is none, and is called only once the pod is there. */
  readonly body?: (() => Readable) | undefined;
  /** Something else has read from the body, so it is no longer whole. */
  readonly isBodyUsed: boolean;
}

/** The pod's response, whose body is still to come. */
export interface Answer {
  readonly status: number;
  readonly statusText: string | undefined;
  readonly headers: HeaderMap;
  /** After a status of 101 this is the socket, which can be written to as well. */
  readonly body: Readable;
}

/** The proxy's own response. It says nothing of the cluster. */
export interface Refusal {
  readonly status: number;
  readonly headers: Record<string, string>;
  readonly text: string;
}

/** The way back to the caller. */
export interface Reply {
  /** Sends the status and the headers. It returns where the body goes, unless the caller wants none. */
  begin(answer: Answer): Writable | undefined;
  /** Ends a response that has begun, so that the caller cannot take it for whole. */
  abort(error: Error): void;
  /** Responds in place of the pod. */
  refuse(refusal: Refusal): void;
}

/** What a call is stopped with when its caller has gone. That is no failure, so it is not reported. */
export const HUNG_UP = new Error('The caller has gone.');
