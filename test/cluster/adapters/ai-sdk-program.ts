// The AI SDK's own agent loop, with a scripted model and a session as its sandbox. It prints what the model was told.
// It is a program because the SDK needs Node 22, and test/upkeep compiles it, which checks the adapter's types.
import { stepCountIs, tool, ToolLoopAgent, type Experimental_SandboxSession } from 'ai';
import { MockLanguageModelV4 } from 'ai/test';
import { PoolClient, PoolSessions } from 'kube-idle-pool';
import { aiSdkSandbox } from 'kube-idle-pool/ai-sdk';
import { z } from 'zod';

const { namespace, calls } = JSON.parse(process.argv[2]!) as { namespace: string; calls: [string, object][] };
const pool = new PoolClient({ namespace, selector: { app: 'worker' }, acquireTimeoutMs: 120_000 });
const box = new PoolSessions(pool).for('agent');
await box.use(() => {});
const sandbox: Experimental_SandboxSession = aiSdkSandbox(box, { cwd: '/workspace', env: { WHO: 'agent' } });

const usage = {
  inputTokens: { total: 1, noCache: 1, cacheRead: 0, cacheWrite: 0 },
  outputTokens: { total: 1, text: 1, reasoning: 0 },
};
const model = new MockLanguageModelV4({
  doGenerate: [
    ...calls.map(([toolName, input], step) => ({
      content: [
        { type: 'tool-call' as const, toolCallId: `call-${step}`, toolName, input: JSON.stringify(input) },
      ],
      finishReason: { unified: 'tool-calls' as const, raw: undefined },
      ...{ usage, warnings: [] },
    })),
    {
      content: [{ type: 'text', text: 'Done.' }],
      finishReason: { unified: 'stop', raw: undefined },
      usage,
      warnings: [],
    },
  ],
});

const tools = {
  write: tool({
    inputSchema: z.object({ path: z.string(), content: z.string() }),
    execute: (input, { experimental_sandbox }) => experimental_sandbox!.writeTextFile(input),
  }),
  read: tool({
    inputSchema: z.object({ path: z.string() }),
    execute: (input, { experimental_sandbox }) => experimental_sandbox!.readTextFile(input),
  }),
  run: tool({
    inputSchema: z.object({ command: z.string(), maxOutputLength: z.number().optional() }),
    execute: (input, { experimental_sandbox, abortSignal }) =>
      experimental_sandbox!.run({ ...input, abortSignal }),
  }),
};

const agent = new ToolLoopAgent({ model, tools, stopWhen: stepCountIs(calls.length + 1) });
const { text } = await agent.generate({
  prompt: 'Go.',
  experimental_sandbox: sandbox,
  timeout: { toolMs: 5000 },
});
const told = model.doGenerateCalls
  .at(-1)!
  .prompt.flatMap(({ role, content }) => (role === 'tool' ? content : []));
console.log(JSON.stringify({ text, outputs: told.map((part) => ('output' in part ? part.output : part)) }));
await pool.close();
