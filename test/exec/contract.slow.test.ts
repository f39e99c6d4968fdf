// The contract, and what only real processes show, with the real scripts under each shell.
import { existsSync, readdirSync, rmSync, symlinkSync } from 'node:fs';
import { buffer, text } from 'node:stream/consumers';
import { finished } from 'node:stream/promises';
import { describe, expect, it } from 'vitest';
import * as pods from '../../src/exec/index.js';
import { localFolder } from './archives.js';
import { workspaceContract } from './contract/index.js';
import { waitsForFile } from './contract/programs.js';
import { eventually, listenTo } from './contract/subject.js';
import { localContainer, localShells } from './local-container.js';
import { FAMILY, familyIsUp, realSurroundings, sleepers } from './surroundings.js';

describe.for(localShells)('under $shell', ({ shell, isMissing }) => {
  const test = it.skipIf(isMissing);
  const open = async () => ({ pod: (await localContainer(shell)).lease, dir: '/tmp/work' });
  // These containers share the machine's network, so nothing is made to listen in them.
  workspaceContract({ test, open, lacks: ['terminal', 'busybox'] });
  realSurroundings({ test, open });

  test('small operations and spawn share one stream, and leave nothing behind', async () => {
    const { lease, network, processes } = await localContainer(shell);
    for (let round = 0; round < 2; round++) {
      await pods.mkdir(lease, '-a');
      await pods.rename(lease, '-a', '-b');
      await Promise.all([
        await pods.stat(lease, '-b'),
        await pods.readdir(lease, '-b'),
        pods.listProcesses(lease),
      ]);
      await buffer(pods.pack(lease, '-b'));
      await pods.rm(lease, '-b', { recursive: true });
      expect(await pods.spawn(lease, ['true']).exited).toBe(0);
    }
    expect(network.commandLines).toHaveLength(1);
    await lease.release();
    await eventually(() => expect(processes()).toEqual([]));
  });

  test.for(['open', 'closed'])(
    'the pod ends a command whose connection breaks while its input is %s',
    async (input) => {
      const { lease, network, bare } = await localContainer(shell);
      const child = pods.spawn(lease, ['sh', '-c', FAMILY]);
      if (input === 'closed') child.stdin.end();
      await familyIsUp(lease);
      network.refuses = true;
      network.reset();
      await expect(child.exited).rejects.toMatchObject({ reason: 'disconnected' });
      network.refuses = false;
      expect([await sleepers(lease), await bare(['echo', 'up'])]).toEqual([[], 'up\n']);
    },
  );

  test('following and waiting go on across broken connections', async () => {
    const { lease, network } = await localContainer(shell);
    await pods.startProcess(lease, 'job', waitsForFile('go'));
    const stream = pods.processOutput(lease, 'job', { follow: true });
    const output = listenTo(stream);
    const exitCode = pods.waitForProcess(lease, 'job');
    await output.sees('one\n');
    network.reset();
    await pods.writeFile(lease, 'go', '');
    await finished(stream);
    expect([output.text, await exitCode]).toEqual(['one\ntwo\n', 6]);
  });
});

it.skipIf(localShells.find(({ shell }) => shell === 'dash')!.isMissing)(
  'each function works with just the tools that the manual lists, and names any that is missing',
  async () => {
    const { lease: pod, root } = await localContainer('dash', { env: { PATH: '/tmp/.bin' } });
    await pods.exec(pod, ['/bin/sh', '-c', '/bin/mkdir tree; echo >tree/a']);
    let count = 0;
    const calls: [string, () => Promise<unknown>][] = [
      ['cat dd', () => pods.spawn(pod, ['/bin/true']).exited],
      ['cat dd ln mkdir rm sleep stat', () => pods.startProcess(pod, 'job', ['/bin/echo', 'said'])],
      ['sleep', () => pods.waitForProcess(pod, 'job')],
      ['sleep', () => pods.stopProcess(pod, 'job')],
      ['sleep stat tail', async () => expect(await text(pods.processOutput(pod, 'job'))).toBe('said\n')],
      ['', () => pods.listProcesses(pod)],
      ['', () => pods.readdir(pod, 'tree')],
      ['stat', () => pods.stat(pod, 'tree')],
      ['mkdir', () => pods.mkdir(pod, 'one')],
      ['cp mv rm', () => pods.rename(pod, 'one', 'two')],
      ['rm', () => pods.rm(pod, 'two', { recursive: true })],
      ['find tar', () => pods.copyFrom(pod, 'tree', localFolder())],
      ['cat chmod mkdir mv rm tar', () => pods.copyTo(pod, localFolder({ a: '' }), `copy${count++}`)],
    ];
    const provide = (tools: string[]) => {
      for (const tool of readdirSync(`${root}/tmp/.bin`)) rmSync(`${root}/tmp/.bin/${tool}`);
      for (const tool of tools)
        symlinkSync(`${existsSync(`/bin/${tool}`) ? '' : '/usr'}/bin/${tool}`, `${root}/tmp/.bin/${tool}`);
    };
    for (const [listed, call] of calls) {
      const tools = listed.match(/\w+/g) ?? [];
      for (const missing of tools) {
        provide(tools.filter((tool) => tool !== missing));
        await expect(call()).rejects.toMatchObject({
          reason: 'missing-tool',
          message: expect.stringContaining(`\`${missing}\``),
        });
      }
      provide(tools);
      await call();
      // A process goes on using its tools after it has been started.
      await eventually(async () =>
        expect((await pods.listProcesses(pod)).some(({ running }) => running)).toBe(false),
      );
    }
  },
);
