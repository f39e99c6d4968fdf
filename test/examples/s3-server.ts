// A real S3 server, SeaweedFS, with one bucket and one account that exist only for the test.
import { S3 } from '@aws-sdk/client-s3';
import { execFileSync, spawn } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { createServer, type AddressInfo } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { checkout } from '../compat/release.js';

const PORTS = ['master', 'volume', 'filer', 's3'].flatMap((part) => [`${part}.port`, `${part}.port.grpc`]);

function install() {
  execFileSync(join(checkout, 'test/examples/install-seaweedfs.sh'));
  return join(checkout, 'node_modules/.cache/seaweedfs/bin/weed');
}

async function freePorts(count: number) {
  const servers = Array.from({ length: count }, () => createServer().listen(0, '127.0.0.1'));
  await Promise.all(servers.map((server) => once(server, 'listening')));
  const ports = servers.map((server) => (server.address() as AddressInfo).port);
  await Promise.all(servers.map((server) => once(server.close(), 'close')));
  return ports;
}

/** The S3 port listens at `address`, and all the others on loopback. */
export async function startS3Server(address = '127.0.0.1') {
  const weed = process.env.TEST_WEED ?? install();
  const [folder, ports] = [mkdtempSync(join(tmpdir(), 'seaweedfs-')), await freePorts(PORTS.length)];
  const [bucket, accessKey, secretKey] = ['workspaces', randomUUID(), randomUUID()];
  const identities = [{ name: 'test', credentials: [{ accessKey, secretKey }], actions: ['Admin'] }];
  writeFileSync(join(folder, 's3.json'), JSON.stringify({ identities }));
  const flags = [
    ...[
      '-ip=127.0.0.1',
      '-dir=.',
      '-master.telemetry=false',
      '-master.volumeSizeLimitMB=256',
      '-volume.max=32',
    ],
    ...['-s3', '-s3.config=s3.json', `-s3.ip.bind=${address}`, '-s3.port.iceberg=0'],
    ...['-filer.localSocket=filer.sock', '-s3.localSocket=s3.sock'],
    ...PORTS.map((name, index) => `-${name}=${ports[index]}`),
  ];
  const child = spawn(weed, ['server', ...flags], {
    cwd: folder,
    env: {},
    stdio: ['ignore', 'ignore', 'pipe'],
  });
  const exited = once(child, 'exit');
  let log = '';
  child.stderr.on('data', (text) => (log = (log + text).slice(-4000)));
  async function stop() {
    child.kill('SIGKILL');
    await exited;
    rmSync(folder, { recursive: true, force: true });
    PORTS.forEach((name, index) =>
      rmSync(`/tmp/seaweedfs-${name.split('.')[0]}-grpc-${ports[index]}.sock`, { force: true }),
    );
  }

  const endpoint = `http://${address}:${ports[PORTS.indexOf('s3.port')]}`;
  const credentials = { accessKeyId: accessKey, secretAccessKey: secretKey };
  const config = { endpoint, region: 'us-east-1', forcePathStyle: true, credentials };
  const client = new S3({ ...config, maxAttempts: 1 });
  for (let tries = 1; ; tries++) {
    try {
      await client.headBucket({ Bucket: bucket }).catch(() => client.createBucket({ Bucket: bucket }));
      // A new server makes more volumes after the first upload, which holds up the second for about 15 s.
      for (const Body of ['first', 'second']) await client.putObject({ Bucket: bucket, Key: 'ready', Body });
      await client.deleteObject({ Bucket: bucket, Key: 'ready' });
      return { bucket, config, client, stop };
    } catch (cause) {
      if (tries < 240 && child.exitCode === null) await sleep(500);
      else throw await stop().then(() => new Error(`SeaweedFS did not start.\n${log}`, { cause }));
    }
  }
}
