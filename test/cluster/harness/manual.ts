// Does what a page of the manual tells its reader to do. Only the namespace's name and the image are changed.
import { execFile } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { mkdirSync, mkdtempSync, readFileSync, realpathSync, rmSync, writeFileSync } from 'node:fs';
import { cp, mkdir, symlink } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { api, kubeconfigPath } from './api.js';
import { onTestFinished } from './concurrent.js';
import { copyInto, copyLibraries, importImage, run } from './image-import.js';
import { deleteNamespace, untilWarm } from './pools.js';
import { startProgram } from './program.js';
import { kubeconfigOnceAllowed, podRule } from './roles.js';

const root = fileURLToPath(new URL('../../..', import.meta.url));

/** A worker that answers any request with its pod's name and the request's body. */
const WORKER = `
import socket
server = socket.create_server(('', 8080))
while True:
    with server.accept()[0] as client, client.makefile('rb') as request:
        length = 0
        while line := request.readline().strip().lower():
            if line.startswith(b'content-length:'): length = int(line[15:])
        body = socket.gethostname().encode() + b' ' + request.read(length)
        client.sendall(b'HTTP/1.1 200 OK\\r\\nConnection: close\\r\\nContent-Length: %d\\r\\n\\r\\n%s' % (len(body), body))
`;

/** Debian's Python with most of its library, and busybox. Like the official image, it has dash as its `sh`, and a private /root. */
async function fill(folder: string) {
  const python = realpathSync('/usr/bin/python3');
  const busybox = (await run('sh', '-c', 'command -v busybox')).trim();
  await copyInto(folder, '/usr/bin/python3', python);
  await copyInto(folder, '/bin/sh', '/bin/dash');
  await copyInto(folder, '/bin/busybox', busybox);
  await copyLibraries(folder, [python, '/bin/dash']);
  await mkdir(`${folder}/root`, { mode: 0o700 });
  const applets = (await run(busybox, '--list')).split('\n');
  for (const applet of applets.filter((name) => !['', 'sh', 'busybox'].includes(name))) {
    await symlink('busybox', `${folder}/bin/${applet}`);
  }
  const library = `/usr/lib/${basename(python)}`;
  const isNeeded = (path: string) =>
    !/\/(__pycache__|config-.*|test|lib2to3|distutils|pydoc_data|asyncio|unittest|xml)$/.test(path);
  await cp(library, folder + library, { recursive: true, filter: isNeeded });
}

let image: Promise<string> | undefined;

export function blocksOf(page: string, language: string) {
  const text = readFileSync(join(root, page), 'utf8');
  return [...text.matchAll(new RegExp(`^\`\`\`${language}\\n([^]*?)^\`\`\``, 'gm'))].map(([, code]) => code!);
}

/** Runs the page's `init … | kubectl apply -f -`, and waits until the pool is warm. */
export async function applyPoolOf(page: string, kind: 'sandbox' | 'worker') {
  image ??= importImage('python', { Env: ['PATH=/usr/bin:/bin'], Cmd: ['python3', '-c', WORKER] }, fill);
  const namespace = `test-${randomBytes(4).toString('hex')}`;
  const moved = (text: string) => text.replace(/\b(sandboxes|workers)\b/g, namespace);
  const line = blocksOf(page, 'sh')
    .flatMap((block) => block.replaceAll('\\\n', ' ').replaceAll('|\n', '|').split('\n'))
    .find((each) => each.includes(`init ${kind}`))!;
  const command = moved(line)
    .replace(/^(npx )?kube-idle-pool/, `${process.execPath} dist/cli/bin.js`)
    .replace(/--image \S+/, `--image ${await image}`);
  const env = {
    PATH: dirname(process.env.TEST_KUBECTL!),
    KUBECONFIG: kubeconfigPath,
    KUBECACHEDIR: scratch(),
  };
  onTestFinished(() => deleteNamespace(namespace));
  const { stderr } = await promisify(execFile)('/bin/bash', ['--norc', '-o', 'pipefail', '-c', command], {
    cwd: root,
    env,
  });
  // Pod Security's complaints about a Deployment come as warnings.
  if (stderr) throw new Error(stderr);
  const { spec } = await api('GET', `/apis/apps/v1/namespaces/${namespace}/deployments/${kind}`);
  await untilWarm(namespace, spec.replicas, kind);

  const KUBECONFIG = await kubeconfigOnceAllowed(namespace, kind, podRule(['patch']));

  /** Starts a program that has only the generated Role. */
  function start(code: string) {
    const path = join(scratch(), 'main.mts');
    writeFileSync(path, moved(code));
    return startProgram(path, { env: { KUBECONFIG } });
  }
  return { namespace, KUBECONFIG, start, moved };
}

/** The folder is inside the project, so that a program in it finds the package by its name. */
export function scratch() {
  mkdirSync(join(root, '.scratch'), { recursive: true });
  const folder = mkdtempSync(join(root, '.scratch/manual-'));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  return folder;
}
