import type { ExecRequest, PoolOptions } from '../../src/index.js';
import { createService, settle } from '../sessions/world.js';

/** A replica whose streams are counted. The program `hang` runs until it is killed. */
export async function start(options: Partial<PoolOptions> = {}, replicas = 3) {
  const running = new Set<AbortSignal>();
  const service = createService({
    replicas,
    latencyMs: 10,
    exec: ({ argv, signal }) =>
      argv[0] === 'hang' ? new Promise(() => running.add(signal)) : { stdout: 'ok' },
  });
  const replica = await service.replica({}, options);
  const streams = { open: new Set<ExecRequest>(), all: [] as ExecRequest[], mostOpening: 0 };
  const opening = new Set<ExecRequest>();
  const original = replica.api.exec.bind(replica.api);
  replica.api.exec = (ref, request, signal) => {
    streams.all.push(request);
    streams.open.add(request);
    streams.mostOpening = Math.max(streams.mostOpening, opening.add(request).size);
    const onOutput: ExecRequest['onOutput'] = (...output) => (
      opening.delete(request),
      request.onOutput(...output)
    );
    return original(ref, { ...request, onOutput }, signal).finally(() => streams.open.delete(request));
  };
  return {
    ...service,
    ...replica,
    ops: replica.api,
    streams,
    running,
    acquire: () => settle(replica.pool.acquire()),
  };
}
