// Starts the sandbox service. Run any number of replicas: a user's requests may reach any of them.
//
// To deploy it, build an image that runs this file, name that image in service.yaml, and then:
//
//   kubectl apply -f examples/sandbox/pool.yaml -f examples/sandbox/service.yaml
import { once } from 'node:events';
import { PoolClient, PoolSessions } from 'kube-idle-pool';
import { openFolderStore } from './folder-store.js';
import { createPreviewServer } from './preview.js';
import { openS3Store } from './s3-store.js';
import { createSandboxServer } from './server.js';
import { keepWorkspaces } from './workspaces.js';

const { NAMESPACE = 'sandboxes', INTERPRETER = 'python3', RUN_TIMEOUT_MS = '10000' } = process.env;
const { WORKSPACES_FOLDER = 'workspaces', S3_BUCKET, S3_ENDPOINT } = process.env;

// The SDK reads the region and the credentials itself, as from AWS_REGION, AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY.
const store = S3_BUCKET
  ? openS3Store(S3_BUCKET, S3_ENDPOINT ? { endpoint: S3_ENDPOINT, forcePathStyle: true } : {})
  : await openFolderStore(WORKSPACES_FOLDER);

const pool = new PoolClient({ namespace: NAMESPACE, selector: { app: 'sandbox' } });
pool.on('warning', (error) => console.warn(error.message));
const sessions = new PoolSessions(pool, {
  idleMs: 15 * 60_000,
  maxAgeMs: 4 * 3_600_000,
  ...keepWorkspaces(store),
});

// This also starts the expiry of idle sessions, which would otherwise wait for the first request.
await pool.ready();
const server = createSandboxServer(sessions, {
  store,
  interpreter: INTERPRETER,
  runTimeoutMs: Number(RUN_TIMEOUT_MS),
});
const previews = createPreviewServer(sessions);
// The handler comes first, because an unhandled SIGTERM would cut off the requests that have been taken.
const stopped = once(process, 'SIGTERM');
await once(previews.listen(8081), 'listening');
await once(server.listen(8080), 'listening');

await stopped;
server.close();
previews.close();
// Programs, saves and WebSockets have 20 s to finish. The sessions live on, for the other replicas and for this one's successor.
await pool.close({ timeoutMs: 20_000 });
server.closeIdleConnections();
previews.closeIdleConnections();
