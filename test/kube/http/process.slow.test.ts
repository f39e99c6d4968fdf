// What only a process of its own can show.
import { build } from 'esbuild';
import { execFile } from 'node:child_process';
import { connect } from 'node:net';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { expect, it } from 'vitest';
import { WebSocketServer } from 'ws';
import { kubeconfig, scratch, startApi } from '../loopback-api.js';
import { startHttpProxy, startSocksProxy } from '../loopback-proxy.js';

const resolveDir = fileURLToPath(new URL('../../../src/kube/api', import.meta.url));

const GET_POD = `
  import { KubePodOps } from './kube-pod-ops.js';
  new KubePodOps().get({ namespace: 'workers', name: 'worker-1' }).then((pod) => console.log(pod.metadata.uid));`;

/** Runs a bundled program that never calls close(). */
async function runProgram(
  cluster: object,
  extraEnv: object,
  { contents = GET_POD, user = undefined as object | undefined, terminal = false } = {},
) {
  const { root, write } = scratch();
  const outfile = `${root}/bundle.cjs`;
  await build({ stdin: { contents, resolveDir }, bundle: true, platform: 'node', outfile });
  const env = { PATH: process.env.PATH, KUBECONFIG: write('config', kubeconfig(cluster, user)), ...extraEnv };
  const [command, ...args] = terminal
    ? ['script', '-qec', `"${process.execPath}" "${outfile}"`, '/dev/null']
    : [process.execPath, outfile];
  // An idle socket is closed after 55 s, so a limit below that shows that the process did not wait for it.
  const running = promisify(execFile)(command!, args, { env, timeout: 45_000 });
  running.child.stdin!.write('typed\n');
  return running;
}

function shellPlugin(before: string, token: string, fields: object = {}) {
  const script = `${before}\necho "{\\"status\\":{\\"token\\":\\"${token}\\"}}"`;
  return { exec: { command: 'sh', args: ['-c', script], ...fields } };
}

it('works from a bundle, exits without close(), and traces no credential', async () => {
  const api = await startApi();
  const server = api.url.replace('//', '//ann:secret-password@');
  const { stdout, stderr } = await runProgram({ ...api.cluster, server }, { DEBUG: 'kube-idle-pool:*' });
  expect(stdout).toBe('uid-worker-1\n');
  expect(stderr).toContain('GET /api/v1/namespaces/workers/pods/worker-1: 200');
  expect(stderr).not.toContain('secret');
});

it('goes through an HTTPS proxy that Node trusts, and still exits', async () => {
  const [api, proxy] = [await startApi(), await startApi()];
  proxy.server.on('connect', (_, client) => {
    const upstream = connect(api.port, '127.0.0.1').on('error', () => client.destroy());
    client.on('error', () => upstream.destroy()).write('HTTP/1.1 200 OK\r\n\r\n');
    client.pipe(upstream).pipe(client);
  });
  const env = { NODE_EXTRA_CA_CERTS: scratch().write('proxy.pem', proxy.ca) };
  const { stdout } = await runProgram({ ...api.cluster, 'proxy-url': proxy.url }, env);
  expect([stdout, proxy.counts.connections]).toEqual(['uid-worker-1\n', 1]);
});

it.each(['no', 'http', 'socks5'])(
  'exits while an unreferenced stream is open, with %s proxy',
  async (scheme) => {
    const api = await startApi((_, response) => response.flushHeaders());
    const proxy = await (scheme === 'socks5' ? startSocksProxy : startHttpProxy)(api.url);
    // The timer keeps the process alive until the stream is open.
    const contents = `
    import { ApiServer } from '../http/api-server.js';
    const timer = setTimeout(() => {}, 40_000);
    new ApiServer({})
      .stream({ verb: 'watch', resource: 'pods', method: 'GET', path: '/' }, new AbortController().signal, { unref: true })
      .then((body) => { body.resume(); clearTimeout(timer); console.log('open'); });`;
    const cluster = {
      ...api.cluster,
      'proxy-url': scheme === 'no' ? undefined : `${scheme}://${proxy.host}`,
    };
    expect((await runProgram(cluster, {}, { contents })).stdout).toBe('open\n');
  },
);

it("exits while a plugin's child keeps stderr open", async () => {
  const api = await startApi();
  // The child ends when this folder is removed, after the test.
  const child = `(for _ in $(seq 300); do [ -d '${scratch().root}' ] && sleep 0.2; done) >/dev/null &`;
  const { stdout } = await runProgram(api.cluster, {}, { user: shellPlugin(child, 't') });
  expect(stdout).toBe('uid-worker-1\n');
});

it.runIf(process.platform === 'linux')('gives a plugin the terminal, if there is one', async () => {
  const api = await startApi();
  const ask = `test -t 0 && test -t 2 && echo "$KUBERNETES_EXEC_INFO" >&2 && read -r answer`;
  const user = shellPlugin(ask, '$answer', { interactiveMode: 'Always' });
  const { stdout } = await runProgram(api.cluster, {}, { user, terminal: true });
  expect(stdout).toContain('"interactive":true');
  expect(api.seen[0]!.headers.authorization).toBe('Bearer typed');
});

it('loads neither client-node nor a Node module on import', async () => {
  const { metafile } = await build({
    entryPoints: [`${resolveDir}/kube-pod-ops.ts`],
    bundle: true,
    packages: 'external',
    platform: 'node',
    metafile: true,
    write: false,
  });
  const loaded = new Set([Object.values(metafile.outputs)[0]!.entryPoint!]);
  for (const file of loaded) {
    for (const { path, kind } of metafile.inputs[file]?.imports ?? []) {
      if (kind === 'import-statement') loaded.add(path);
    }
  }
  expect([...loaded].filter((path) => !path.endsWith('.ts'))).toEqual(['debug']);
});

it.each([
  { unref: true, proxied: false },
  { unref: true, proxied: true },
  { unref: false, proxied: false },
])('waits for an open command unless it has `unref` (%j)', async ({ unref, proxied }) => {
  const api = await startApi();
  new WebSocketServer({ server: api.server }).on('connection', (socket) => socket.on('error', () => {}));
  // The input is first read once the socket is open. The timer can fire only if the socket keeps the process alive.
  const contents = `
    import { KubePodOps } from './kube-pod-ops.js';
    async function* stdin() {
      yield Buffer.from('call');
      console.log('open');
      setTimeout(() => (console.log('outlived'), process.exit()), 2000).unref();
      await new Promise(() => {});
    }
    const request = { container: 'worker', argv: ['sh'], stdin: stdin(), onOutput() {}, unref: ${unref} };
    new KubePodOps().exec({ namespace: 'workers', name: 'worker-1' }, request);`;
  const proxy = await startHttpProxy(api.url);
  const cluster = { ...api.cluster, ...(proxied && { 'proxy-url': `http://${proxy.host}` }) };
  expect((await runProgram(cluster, {}, { contents })).stdout).toBe(unref ? 'open\n' : 'open\noutlived\n');
  expect(proxy.asked).toHaveLength(proxied ? 1 : 0);
});
