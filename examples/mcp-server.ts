// An MCP server whose tools run in a session. The files stay while the session does, across restarts of this server.
//
//   NAMESPACE=sandboxes SESSION=my-project npx tsx examples/mcp-server.ts
//
// It speaks over stdio, and works on the pool of examples/sandbox/pool.yaml. Its Role in the pool's namespace:
//
//   rules:
//     - { apiGroups: [''], resources: [pods], verbs: [get, list, watch, patch, delete] }
//     - { apiGroups: [''], resources: [pods/exec], verbs: [create, get] }
import { once } from 'node:events';
import { McpServer } from '@modelcontextprotocol/server';
import { serveStdio } from '@modelcontextprotocol/server/stdio';
import { ExecError, PoolClient, PoolSessions } from 'kube-idle-pool';
import { exec, readFile, writeFile } from 'kube-idle-pool/exec';
import { z } from 'zod';

const { NAMESPACE = 'sandboxes', SESSION = 'mcp', RUN_TIMEOUT_MS = '30000' } = process.env;
/** More than this would crowd out the rest of a model's context. */
const maxBuffer = 32 * 1024;

const pool = new PoolClient({ namespace: NAMESPACE, selector: { app: 'sandbox' } });
pool.on('warning', (error) => console.error(error.message));
const box = new PoolSessions(pool).for(SESSION);

const path = z.string().transform((given) => (given.startsWith('/') ? given : `/workspace/${given}`));
const result = (text: string, isError = false) => ({ content: [{ type: 'text' as const, text }], isError });

async function run(command: string, signal: AbortSignal) {
  const limits = { timeoutMs: Number(RUN_TIMEOUT_MS), maxBuffer, truncate: true, signal };
  try {
    const ran = await exec(box, ['sh', '-c', command], { cwd: '/workspace', ...limits });
    const ending = `[exit code ${ran.exitCode}${ran.truncated ? ', output truncated' : ''}]`;
    return result(ran.stdout + ran.stderr + ending, ran.exitCode !== 0);
  } catch (error) {
    if (!(error instanceof ExecError && error.reason === 'timeout')) throw error;
    return result(`${error.stdout}${error.stderr}[timed out]`, true);
  }
}

// The SDK turns an error that a tool throws into a result that the model can read.
serveStdio(() => {
  const server = new McpServer({ name: 'sandbox', version: '1.0.0' });
  server.registerTool(
    'run',
    { description: 'Runs a shell command in /workspace.', inputSchema: z.object({ command: z.string() }) },
    ({ command }, { mcpReq }) => run(command, mcpReq.signal),
  );
  server.registerTool(
    'write_file',
    { description: 'Writes a text file.', inputSchema: z.object({ path, text: z.string() }) },
    async ({ path, text }) => (await writeFile(box, path, text), result('Written.')),
  );
  server.registerTool(
    'read_file',
    { description: 'Reads a text file.', inputSchema: z.object({ path }) },
    async ({ path }) => result(await readFile(box, path, { encoding: 'utf8', maxBuffer })),
  );
  return server;
});

await once(process.stdin, 'end');
await pool.close({ timeoutMs: 0 });
