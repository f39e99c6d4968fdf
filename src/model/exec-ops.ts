/** One command for {@link ExecOps.exec}. */
export interface ExecRequest {
  readonly container: string;
  /** The program and its arguments, passed to the container runtime as they are. */
  readonly argv: readonly string[];
  /** It is read no faster than the pod takes it, and its end closes the command's input. Default: no input. */
  readonly stdin?: AsyncIterable<Uint8Array> | undefined;
  /** Receives the output in order. No more is delivered until the promise that it returns has resolved. */
  readonly onOutput: (stream: 'stdout' | 'stderr', data: Uint8Array) => void | Promise<void>;
  /** The open connection should not keep the process alive, as with Node's `socket.unref()`. Default: `false`. */
  readonly unref?: boolean | undefined;
}

/** The size of a terminal, in characters. */
export interface TerminalSize {
  readonly columns: number;
  readonly rows: number;
}

/** One command for {@link ExecOps.terminal}. All of its output comes as `stdout`. */
export interface TerminalRequest extends ExecRequest {
  /** What is typed. Its end does not reach the command. */
  readonly stdin: AsyncIterable<Uint8Array>;
  /** Each size that the terminal takes on. */
  readonly sizes: AsyncIterable<TerminalSize>;
}

/**
 * The `pods/exec` subresource, on which `kube-idle-pool/exec` is built. That module starts a shell and talks to it
 * over stdin, so an implementation has to run what it is given, and pass data on both ways as it comes.
 * For a stub, use `InMemoryPodOps` and its handler.
 */
export interface ExecOps {
  /**
   * Runs a command once, and resolves with its exit code after all of its output has been delivered.
   *
   * It rejects with a `PodOpsError` that has a status if the API server refuses, and with one that has none if the
   * connection ends before the exit code comes. It rejects with an `ExecError` if the runtime cannot run the command,
   * whose reason is `not-found` if there is no such program. If `signal` aborts, or `stdin` or `onOutput` fails, it
   * drops the connection and rejects with that error. Dropping the connection does not stop the command.
   */
  exec(
    ref: { readonly namespace: string; readonly name: string },
    request: ExecRequest,
    signal?: AbortSignal,
  ): Promise<number>;

  /** The same as `exec`, for a command that runs on a terminal. Only `spawn` with `tty` needs it. */
  terminal?(
    ref: { readonly namespace: string; readonly name: string },
    request: TerminalRequest,
    signal?: AbortSignal,
  ): Promise<number>;
}
