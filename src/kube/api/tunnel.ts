/// <reference lib="esnext.disposable" preserve="true" />

/**
 * A port on 127.0.0.1 that leads to one port of a held pod. It closes when the hold ends, or when it is disposed.
 *
 * A client that closes its sending side ends the whole connection. So does a minute with no answer to the tunnel's
 * pings, which are not sent while the client has paused its reading.
 */
export interface Tunnel extends AsyncDisposable {
  /** The local port, for protocols that take no URL. */
  readonly port: number;
  /** A URL through the tunnel. Defaults: path `/`, scheme `http`. The path is not escaped. */
  url(path?: string, options?: { scheme?: string }): string;
  /** Stops listening and drops the open connections. It is safe to repeat. */
  close(): Promise<void>;
}
