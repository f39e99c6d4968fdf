// Runs agent-sandbox's daemon in a pod, and calls it at the pod's address over connections that stay open.
import { once } from 'node:events';
import http from 'node:http';
import http2 from 'node:http2';
import { posix } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { daemonPath } from './agent-sandbox-build.js';
import { ECHO } from './exec/echo.js';
import type { Image } from './exec/images.js';
import type { Route } from './exec/small-calls.js';

const GRPC_PORT = 9090;
const FILES_PORT = 8080;
/** The daemon serves only the files under this folder. */
const ROOT = '/tmp';
/** A gRPC message follows a byte that says whether it is compressed, and four that give its length. */
const PREFIX_BYTES = 5;

/** The daemon is a static program, so it runs in any image. The node has to be this machine. */
export function daemonPodSpec(image: Image) {
  const container = {
    name: 'worker',
    image: image.name,
    imagePullPolicy: 'IfNotPresent',
    command: ['/sandboxd', `--root-dir=${ROOT}`],
    volumeMounts: [{ name: 'daemon', mountPath: '/sandboxd', readOnly: true }],
    // A readiness probe would go on during the measurement.
    startupProbe: {
      httpGet: { path: '/v1/health', port: FILES_PORT },
      periodSeconds: 1,
      failureThreshold: 60,
    },
  };
  return {
    containers: [container],
    volumes: [{ name: 'daemon', hostPath: { path: daemonPath, type: 'File' } }],
  };
}

/** A protobuf field that holds text, bytes or a message of under 128 bytes, whose length therefore takes one byte. */
const field = (number: number, value: Buffer) => Buffer.from([(number << 3) | 2, value.length, ...value]);

/** Runs a short command with the method `Execute`, and returns its short output. */
async function execute(connection: http2.ClientHttp2Session, argv: string[]): Promise<string> {
  // Field 1 of the request is a ProcessConfig, whose field 1 is repeated for each argument.
  const request = field(1, Buffer.concat(argv.map((argument) => field(1, Buffer.from(argument)))));
  const stream = connection.request({
    ':method': 'POST',
    ':path': '/process.v1.ProcessService/Execute',
    'content-type': 'application/grpc',
    te: 'trailers',
  });
  stream.end(Buffer.from([0, 0, 0, 0, request.length, ...request]));
  const reply = (await buffer(stream)).subarray(PREFIX_BYTES);
  // An exit code of 0 and an empty stderr are left out, so the reply of a success is field 2 alone.
  const stdout = reply.subarray(2);
  if (!reply.equals(field(2, stdout))) throw new Error(`The daemon's reply was "${reply.toString('hex')}".`);
  return stdout.toString();
}

export async function connectToDaemon(host: string): Promise<Route & Disposable> {
  const connection = http2.connect(`http://${host}:${GRPC_PORT}`);
  await once(connection, 'connect');
  const agent = new http.Agent({ keepAlive: true, maxSockets: 1 });

  async function send(method: string, file: string, body?: Buffer) {
    const path = `/v1/files/${posix.relative(ROOT, file)}`;
    const request = http.request({ host, port: FILES_PORT, agent, method, path }).end(body);
    const [reply] = (await once(request, 'response')) as [http.IncomingMessage];
    const content = await buffer(reply);
    if (reply.statusCode! >= 300) throw new Error(`${method} ${path}: ${reply.statusCode} ${content}`);
    return content;
  }

  return {
    echo: () => execute(connection, ECHO),
    read: (path) => send('GET', path),
    write: async (path, data) => void (await send('PUT', path, data)),
    [Symbol.dispose]() {
      connection.destroy();
      agent.destroy();
    },
  };
}
