// A command that is sent by itself, for an image with no shell. It cannot be stopped, and nothing checks its output.
import { afterUnref } from '../../model/async/time.js';
import { Reply } from '../shell/reply.js';
import type { Call, Send, Stream } from '../shell/stream.js';

/** A silent command gives no sign that it has started, so it counts as started after this long. */
const ASSUMED_OPEN_MS = 250;

export class BareCommand implements Stream {
  readonly opened: Promise<void>;
  readonly #send: Send;
  readonly #argv: readonly string[];
  readonly #connection = new AbortController();
  #announceOpen!: () => void;

  constructor(send: Send, argv: readonly string[]) {
    this.#send = send;
    this.#argv = argv;
    this.opened = new Promise<void>((resolve) => (this.#announceOpen = resolve));
    void this.opened.then(afterUnref(ASSUMED_OPEN_MS, this.#announceOpen));
  }

  call({ input, onOutput }: Call): Reply {
    const reply = new Reply({ id: '', name: '' }, onOutput);
    const run = async (): Promise<void> => {
      reply.exitCode = await this.#send(
        {
          argv: this.#argv,
          stdin: input?.(reply),
          onOutput: (name, { buffer, byteOffset, byteLength }) => {
            this.#announceOpen();
            return reply.onOutput(name, Buffer.from(buffer, byteOffset, byteLength));
          },
        },
        this.#connection.signal,
      );
      reply.finish('done');
    };
    run().catch(reply.fail);
    return reply;
  }

  close(): void {
    this.#announceOpen();
    this.#connection.abort();
  }
}
