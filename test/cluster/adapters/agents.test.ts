// Each framework's own loop on a real pod, driven by a scripted model, and the MCP example under the SDK's own client.
import { AIMessage } from '@langchain/core/messages';
import { fakeModel } from '@langchain/core/testing';
import { Client } from '@modelcontextprotocol/client';
import { StdioClientTransport } from '@modelcontextprotocol/client/stdio';
import { createDeepAgent } from 'deepagents';
import { resolve } from 'node:path';
import { text } from 'node:stream/consumers';
import { afterAll, beforeAll, expect } from 'vitest';
import { aiSdkSandbox } from '../../../src/adapters/ai-sdk/index.js';
import { deepAgentsSandbox } from '../../../src/adapters/deepagents/index.js';
import { PoolSessions } from '../../../src/index.js';
import { processes } from '../exec-sandboxes.js';
import { kubeconfigPath, until } from '../harness/api.js';
import { connect } from '../harness/clients.js';
import { onTestFinished, test, testAlone } from '../harness/concurrent.js';
import { startPool } from '../harness/pools.js';
import { startProgram } from '../harness/program.js';
import { documentedRules, kubeconfigWithRules } from '../harness/roles.js';
import { lockedDown, WORKSPACE } from '../workspace-pods.js';

const NODE_22 = resolve('node_modules/.cache/node-22/node_modules/node/bin/node');
const SCRIPT = 'echo "$((6 * 7)) for $WHO" >result.txt; echo ran';
const HANGS = 'echo so far; sleep 777';
const FLOODS = 'seq 1 400000; exit 3';

let workers: Awaited<ReturnType<typeof startPool>>;
beforeAll(async () => void (workers = await startPool({ replicas: 2, podSpec: lockedDown() })));
afterAll(() => workers[Symbol.asyncDispose]());

testAlone(
  'an agent of the AI SDK writes a file, runs it, reads the result, hits a time-out and overflows',
  async () => {
    const calls = [
      ['write', { path: 'src/main.sh', content: SCRIPT }],
      ['run', { command: 'sh src/main.sh' }],
      ['read', { path: 'result.txt' }],
      ['run', { command: HANGS }],
      ['run', { command: FLOODS }],
      ['run', { command: FLOODS, maxOutputLength: 4 }],
      ['run', { command: 'ps -o args | grep -c "[s]leep 777"' }],
    ];
    const args = [JSON.stringify({ namespace: workers.namespace, calls })];
    const program = startProgram('test/cluster/adapters/ai-sdk-program.ts', {
      args,
      node: NODE_22,
      env: { KUBECONFIG: kubeconfigPath },
    });
    const { stdout, stderr } = await program.exited;
    expect(stderr).toBe('');
    const { text, outputs } = JSON.parse(stdout);
    const [, ran, read, late, flooded, clipped, left] = outputs.map(({ value }: any) => value);
    expect([text, ran, read]).toEqual([
      'Done.',
      { exitCode: 0, stdout: 'ran\n', stderr: '' },
      '42 for agent\n',
    ]);
    expect(late).toEqual({ exitCode: 124, stdout: 'so far\n', stderr: '[The command timed out.]\n' });
    expect([flooded.exitCode, flooded.stdout.length, flooded.stderr]).toEqual([
      3,
      2 ** 20,
      expect.stringContaining('truncated'),
    ]);
    expect(clipped).toEqual({
      exitCode: 3,
      stdout: '1\n2\n',
      stderr: '',
      stdoutLength: 2_688_895,
      stderrLength: 0,
    });
    expect(left.stdout).toBe('0\n');
  },
);

testAlone(
  'a deep agent writes a file, runs it, reads the result, hits a time-out and overflows',
  async () => {
    const box = new PoolSessions(connect(workers)).for('deep');
    const model = fakeModel();
    const calls = [
      ['write_file', { file_path: `${WORKSPACE}/src/main.sh`, content: SCRIPT }],
      ['edit_file', { file_path: `${WORKSPACE}/src/main.sh`, old_string: '6 * 7', new_string: '6 * 9' }],
      ['execute', { command: 'sh src/main.sh' }],
      ['read_file', { file_path: `${WORKSPACE}/result.txt` }],
      ['glob', { pattern: '**/*.sh', path: WORKSPACE }],
      ['execute', { command: HANGS }],
      ['execute', { command: FLOODS }],
      // The framework puts a long result in a file under the root, which is read-only here.
      ['read_file', { file_path: '/large_tool_results/call6.txt', offset: 41, limit: 1 }],
      ['grep', { pattern: '123456', path: '/large_tool_results/', output_mode: 'content' }],
      ['write_file', { file_path: `${WORKSPACE}/${'a'.repeat(300)}`, content: '' }],
    ] as const;
    calls.forEach(([name, args], index) => model.respondWithTools([{ name, args, id: `call${index}` }]));
    model.respond(new AIMessage('Done.'));

    const backend = deepAgentsSandbox(box, { cwd: WORKSPACE, env: { WHO: 'agent' }, timeoutMs: 5000 });
    const { messages } = await createDeepAgent({ model, backend }).invoke({
      messages: [{ role: 'user', content: 'Go.' }],
    });
    const [, , ran, read, found, late, flooded, line, match, refused] = messages
      .filter(({ type }) => type === 'tool')
      .map(({ text }) => text);
    expect([messages.at(-1)!.text, ran, read, found]).toEqual([
      'Done.',
      'ran\n\n[Command succeeded with exit code 0]',
      expect.stringContaining('54 for agent'),
      expect.stringContaining('src/main.sh'),
    ]);
    expect(late).toBe('so far\n[The command timed out after 5 s.]\n\n[Command failed with exit code 124]');
    expect(flooded).toMatch(/large_tool_results\/call6\.txt.*exit code 3.*truncated/s);
    expect([line, match]).toEqual([expect.stringMatching(/\b42\b/), expect.stringContaining('123456')]);
    expect(refused).toContain('invalid_path');
    expect(await box.use((session) => processes(session, 'sleep 777'))).toEqual([]);
  },
);

test('the AI SDK’s spawn and file calls keep their contract on a real pod', async () => {
  const box = aiSdkSandbox(await connect(workers).acquire(), { cwd: WORKSPACE });
  const upper = await box.spawn({ command: 'tr a-z A-Z', stdin: true });
  await new Blob(['hello']).stream().pipeTo(upper.stdin);
  expect([await text(upper.stdout), await upper.wait()]).toEqual(['HELLO', { exitCode: 0 }]);
  const stubborn = await box.spawn({ command: 'trap "" TERM; echo up; while :; do sleep 1; done' });
  await stubborn.stdout.getReader().read();
  await stubborn.kill();
  expect(await stubborn.wait()).toEqual({ exitCode: 137 });

  await box.run({ command: 'mkdir d; echo hi >d/f; ln -s f d/link; ln -s none d/broken' });
  expect(await box.listDirectory({ path: 'd' })).toMatchObject([
    { type: 'symlink' },
    { type: 'file' },
    { type: 'symlink' },
  ]);
  expect([await box.stat({ path: 'd/link' }), await box.stat({ path: 'd/broken' })]).toEqual([
    { type: 'file', size: 3 },
    null,
  ]);
  expect([await box.deleteFile({ path: 'd/link' }), await box.deleteFile({ path: 'd/link' })]).toEqual([
    true,
    false,
  ]);
  expect([
    await text((await box.readFile({ path: 'd/f' }))!),
    await box.readFile({ path: 'd/broken' }),
  ]).toEqual(['hi\n', null]);
  await expect(box.deleteFile({ path: 'd' })).rejects.toThrow();
  await expect(box.listDirectory({ path: 'd/f' })).rejects.toThrow();
  expect(await box.run({ command: 'pwd', workingDirectory: 'absent' })).toMatchObject({ exitCode: 126 });
});

test('the MCP example’s tools run in a session, which outlives the server', async () => {
  const example = 'examples/mcp-server.ts';
  await using sandboxes = await startPool({ replicas: 1, app: 'sandbox', podSpec: lockedDown() });
  const { namespace } = sandboxes;
  const env = {
    KUBECONFIG: await kubeconfigWithRules(namespace, 'mcp', documentedRules(example)),
    NAMESPACE: namespace,
    RUN_TIMEOUT_MS: '5000',
  };
  async function open() {
    const client = new Client({ name: 'test', version: '1.0.0' });
    await client.connect(
      new StdioClientTransport({ command: process.execPath, args: ['--import', 'tsx', example], env }),
    );
    onTestFinished(() => client.close());
    async function call(name: string, input: Record<string, string>, signal?: AbortSignal) {
      const { content, isError } = await client.callTool({ name, arguments: input }, { signal });
      return [(content as any)[0].text, isError];
    }
    return { client, call };
  }

  const { client, call } = await open();
  expect((await client.listTools()).tools.map(({ name }) => name)).toEqual([
    'run',
    'write_file',
    'read_file',
  ]);
  await call('write_file', { path: 'main.sh', text: SCRIPT });
  expect(await call('run', { command: 'WHO=mcp sh main.sh' })).toEqual(['ran\n[exit code 0]', false]);
  expect(await call('run', { command: HANGS })).toEqual(['so far\n[timed out]', true]);
  expect(await call('run', { command: FLOODS })).toEqual([
    expect.stringMatching(/\[exit code 3, output truncated\]$/),
    true,
  ]);
  expect(await call('read_file', { path: 'absent' })).toEqual([
    expect.stringContaining('no such file'),
    true,
  ]);

  const isSleeping = async () => (await call('run', { command: 'ps -o args' }))[0].includes('sleep 778');
  const caller = new AbortController();
  call('run', { command: 'sleep 778' }, caller.signal).catch(() => {});
  await until('the command to start', isSleeping);
  caller.abort();
  await until('the command to stop', async () => !(await isSleeping()));
  await client.close();
  expect(await (await open()).call('read_file', { path: 'result.txt' })).toEqual(['42 for mcp\n', false]);
});
