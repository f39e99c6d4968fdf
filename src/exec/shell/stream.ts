// What a call needs of a `pods/exec` stream, whether a shell is at its other end or the command itself.
import type { ExecRequest } from '../../model/exec-ops.js';
import type { OnOutput, Reply } from './reply.js';
import type { Request } from './requests.js';

/** `ExecOps.exec`, for one container. */
export type Send = (request: Omit<ExecRequest, 'container'>, signal: AbortSignal) => Promise<number>;

export interface Call {
  readonly request: Request;
  /** The pieces of script that the request needs. A shell is sent each of them once. */
  readonly source?: readonly string[] | undefined;
  /** Follows the request at once. The request gives its size. */
  readonly data?: Uint8Array | undefined;
  /** Follows the request as it comes. Its end is the end of the stream's stdin, so no other call can follow. */
  readonly input?: ((reply: Reply) => AsyncIterable<Uint8Array>) | undefined;
  /** The operation knows where its input ends, so the stream's stdin stays open after it. */
  readonly isFramed?: boolean | undefined;
  readonly onOutput: OnOutput;
}

export interface Stream {
  /** Resolves once the runtime has started the process, or never will. */
  readonly opened: Promise<void>;
  call(call: Call): Reply;
  /** Drops the connection. */
  close(): void;
}
