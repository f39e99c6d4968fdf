import {
  createReadStream,
  ExecError,
  readdir,
  readFile,
  rm,
  stat,
  writeFile,
  type ExecFailureReason,
  type ExecInput,
  type PodCallOptions,
  type PodTarget,
} from '../../exec/index.js';
import { webStreamOf } from '../../model/async/web-stream.js';
import { invalid } from '../../model/input/expect.js';
import { failedFor, MAX_FILE_BYTES, type Workspace } from '../workspace.js';
import type { AiSdkPath, AiSdkSandbox } from './contract.js';

type FileCall<T> = (pod: PodTarget, path: string, options: PodCallOptions) => Promise<T>;

function expectEncoding(encoding: string): BufferEncoding {
  if (Buffer.isEncoding(encoding)) return encoding;
  throw invalid('encoding', "one that Buffer knows, such as 'utf-8' or 'latin1'", encoding);
}

/** Both numbers count from 1, and both lines are included. The last one comes without its line break. */
function linesOf(text: string, startLine = 1, endLine = Infinity): string {
  const lines = text.split('\n');
  const chosen = lines.slice(Math.max(startLine, 1) - 1, Math.max(endLine, 0)).join('\n');
  return endLine < lines.length ? chosen.replace(/\r$/, '') : chosen;
}

const readWhole: FileCall<Buffer> = (pod, path, options) =>
  readFile(pod, path, { ...options, maxBuffer: MAX_FILE_BYTES }).catch((cause: unknown) => {
    if (!failedFor(cause, 'too-large')) throw cause;
    const message = `Cannot read ${JSON.stringify(path)} at once: it is over ${MAX_FILE_BYTES} bytes. Stream it with readFile.`;
    throw new ExecError(message, { reason: 'too-large', cause });
  });

/** It takes the first chunk, because only that shows whether the file exists. A stream may be read slowly, so it has no time limit. */
const openStream: FileCall<ReadableStream<Uint8Array>> = async (pod, path, { signal }) => {
  const stream = createReadStream(pod, path, { signal });
  const chunks = stream[Symbol.asyncIterator]() as AsyncIterator<Uint8Array>;
  return webStreamOf(chunks, () => void stream.destroy(), await chunks.next());
};

export function filesOf(workspace: Workspace): Omit<AiSdkSandbox, 'description' | 'run' | 'spawn'> {
  const { pod, timeoutMs } = workspace;

  /** Gives `null` if the call fails for one of the `missing` reasons. */
  async function at<T>(
    { path, abortSignal: signal }: AiSdkPath,
    call: FileCall<T>,
    ...missing: ExecFailureReason[]
  ): Promise<T | null> {
    try {
      return await call(pod, workspace.resolve(path), { signal, timeoutMs });
    } catch (error) {
      if (failedFor(error, ...missing)) return null;
      throw error;
    }
  }

  const write = async (options: AiSdkPath & { content: ExecInput }): Promise<void> =>
    void (await at(options, (_, path, limits) => writeFile(pod, path, options.content, limits)));

  return {
    readFile: (options) => at(options, openStream, 'not-found'),
    async readBinaryFile(options) {
      const bytes = await at(options, readWhole, 'not-found');
      return bytes && new Uint8Array(bytes);
    },
    async readTextFile({ encoding = 'utf-8', startLine, endLine, ...options }) {
      const known = expectEncoding(encoding);
      const text = (await at(options, readWhole, 'not-found'))?.toString(known) ?? null;
      return text && (startLine ?? endLine) !== undefined ? linesOf(text, startLine, endLine) : text;
    },
    writeFile: write,
    writeBinaryFile: write,
    writeTextFile: async ({ content, encoding = 'utf-8', ...options }) =>
      write({ ...options, content: Buffer.from(content, expectEncoding(encoding)) }),
    async stat(options) {
      const found = await at(options, stat, 'not-found', 'not-a-directory');
      return found && { type: found.type === 'symlink' ? 'other' : found.type, size: found.size };
    },
    listDirectory: (options) => at(options, readdir, 'not-found'),
    deleteFile: async (options) => (await at(options, rm, 'not-found', 'not-a-directory')) !== null,
  };
}
