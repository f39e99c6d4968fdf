// Keeps a WebSocket from looking idle to a load balancer, and notices when it has gone silent. The server sends no
// pings of its own, and reads ours in order with the input. So a missing pong means nothing while the pod may be
// leaving its input unread, or while our own reader has paused the socket.
import type { WebSocket } from 'ws';
import { afterUnref } from '../../model/async/time.js';

/** The same as client-go's. */
const BEAT_MS = 5_000;
export const SILENCE_MS = 60_000;
/** A pipe alone holds this much unread input. With the buffers on the way, the server stalled at about 4 MB. */
const ALWAYS_FITS_BYTES = 65_536;

export interface HeartbeatOptions {
  /** Called once, when a ping that the server was free to read has had no answer for `SILENCE_MS`. */
  readonly onSilence: () => void;
  /** Whether the server is expected to keep its end open for now. Default: it may close at any time. */
  readonly serverStays?: () => boolean;
}

export class Heartbeat {
  readonly #socket: WebSocket;
  readonly #options: HeartbeatOptions;
  /** Positions in the input, in bytes. A ping carries `sent`, and its pong brings that back as `read`. */
  readonly #input = { sent: 0, pinged: 0, read: 0, atLastOutput: 0 };
  #hadOutputThisBeat = false;
  /** Counted in beats and not by the clock, so that a stalled event loop is not taken for silence. */
  #unansweredPings = 0;
  #cancel = afterUnref(BEAT_MS, () => this.#beat());

  constructor(socket: WebSocket, options: HeartbeatOptions) {
    this.#socket = socket;
    this.#options = options;
    socket.on('message', () => {
      this.#unansweredPings = 0;
      this.#hadOutputThisBeat = true;
      this.#input.atLastOutput = this.#input.sent;
    });
    socket.on('ping', () => (this.#unansweredPings = 0));
    socket.on('pong', (data) => {
      this.#unansweredPings = 0;
      const position = Number(data.toString());
      if (position > this.#input.read) this.#input.read = position;
    });
  }

  countInput(bytes: number): void {
    this.#input.sent += bytes;
  }

  stop(): void {
    this.#cancel();
  }

  /**
   * A frame sent to a server that has finished resets the connection, which loses the output that is still on its way.
   * So a socket that is paused, or busy with a download, is left alone unless there is a reason to take that risk.
   */
  #beat(): void {
    if (this.#unansweredPings * BEAT_MS >= SILENCE_MS) return this.#options.onSilence();
    this.#cancel = afterUnref(BEAT_MS, () => this.#beat());
    const isDownloading = this.#hadOutputThisBeat && this.#input.pinged === this.#input.sent;
    this.#hadOutputThisBeat = false;

    if (this.#socket.isPaused) {
      this.#unansweredPings = 0;
      // A pong needs no answer. The answer to a ping would wait behind the output, and hold up the server's reading.
      if (this.#options.serverStays?.()) this.#socket.pong();
    } else if (!isDownloading) {
      // Input that follows an unanswered ping cannot be what holds that ping up.
      if (this.#unansweredPings > 0 || !this.#mayBeBackedUp()) this.#unansweredPings++;
      this.#input.pinged = this.#input.sent;
      this.#socket.ping(String(this.#input.sent));
    }
  }

  /**
   * Input that the server has read may still wait in the buffers behind it, and then a few more bytes can fill them.
   * So that input counts as waiting too, until output suggests that the pod has taken it.
   */
  #mayBeBackedUp(): boolean {
    const { sent, read, atLastOutput } = this.#input;
    return sent > read && sent - Math.min(read, atLastOutput) >= ALWAYS_FITS_BYTES;
  }
}
