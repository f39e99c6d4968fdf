// A small service that gives each transcription a pod of its own. service.test.ts tests it with no cluster.
import { PoolExhaustedError, type PoolClient } from 'kube-idle-pool';

export type Transcription = { status: 'done'; text: string } | { status: 'busy' };

export async function transcribe(pool: PoolClient, audio: string): Promise<Transcription> {
  try {
    const text = await pool.use(
      async (lease) => {
        const reply = await fetch(lease.url('/transcribe'), {
          method: 'POST',
          body: audio,
          signal: lease.signal,
        });
        if (!reply.ok) throw new Error(`The worker answered ${reply.status}.`);
        return reply.text();
      },
      // A transcription has no side effects, so it is safe to run again if its pod is lost.
      { retries: 1 },
    );
    return { status: 'done', text };
  } catch (error) {
    if (error instanceof PoolExhaustedError) return { status: 'busy' };
    throw error;
  }
}
