import { expect, test } from 'vitest';
import { COMMANDS } from '../../src/cli/commands/index.js';
import { findCommand, parseFlags } from '../../src/cli/input/flags.js';
import { timeoutMs } from '../../src/cli/input/values.js';
import { alignColumns, formatDuration } from '../../src/cli/output/format.js';
import { runCli } from './run-cli.js';

test.each(['', '--help', '-h', 'help'])('"%s" lists every command', async (args) => {
  const { code, stdout } = await runCli(args);
  expect(code).toBe(0);
  for (const { name } of COMMANDS) expect(stdout).toContain(`kube-idle-pool ${name} `);
});

test.each(COMMANDS)('the help of $name lists its flags, and its examples use only those', async (command) => {
  const { stdout } = await runCli(`help ${command.name}`);
  for (const flag of Object.keys(command.flags)) expect(stdout).toContain(`--${flag} `);
  for (const [, line] of command.examples) {
    expect(stdout).toContain(line);
    const found = findCommand(
      line.replace(/.*kube-idle-pool | \| kubectl apply.*/g, '').split(' '),
      COMMANDS,
    );
    expect(found.command).toBe(command);
    expect(() => parseFlags(found.args, command)).not.toThrow();
  }
});

test('--version prints the version', async () => {
  expect(await runCli('--version')).toEqual({ code: 0, stdout: '1.2.3\n', stderr: '' });
});

test.each([
  'size --rate 10 --boot 7s -o json',
  'size --rate=10 --boot=7000ms -o=json',
  '-ojson --rate 600/m size --boot 0m7s --miss 1%',
  'size --rate 10 --boot 7s --output json --miss 0.01',
])('flags can be spelled as in kubectl: %s', async (args) => {
  expect(JSON.parse((await runCli(args)).stdout).replicas).toBe(92);
});

test.each([
  ['stats', 'Unknown command "stats"'],
  ['-o json', 'Name a command'],
  ['size --nope', 'Unknown flag "--nope"'],
  ['size --constructor', 'Unknown flag'],
  ['size --boot 7s', 'either --rate or --trace'],
  ['size --rate 1 --trace x --boot 7s', 'either --rate or --trace'],
  ['size --rate 10', 'Pass --boot'],
  ['size --rate 10 --boot 7', '--boot to be a duration with a unit'],
  ['size --rate -1 --boot 7s', '--rate to be requests a second'],
  ['size --rate 1,5 --boot 7s', '--rate to be requests a second'],
  ['size --rate 10 --boot 7s --miss 1', '--miss to be a share'],
  ['size --rate 10 --boot 7s --column t', '--column goes only with --trace'],
  ['size --rate 10 --boot 7s -o yaml', '--output to be json'],
  ['size --rate 1 --rate 2', '--rate is given twice'],
  ['size requests.csv', 'Unexpected argument "requests.csv"'],
  ['status', 'Pass -l'],
  ['status -l status=ready', 'Expected --selector to name a label'],
  ['status -l app=x -n Not_Valid', 'Expected --namespace'],
  ['status -l app=x --state-label a/b/c', 'Expected --state-label'],
  ['status -l app=x --state-busy ready', 'Expected --state-busy to be different from --state-ready'],
  ['status -l app=x,status=busy', 'or set --state-label and --state-ready to the values'],
  ['status -l app=x -n `context`', 'got "`context`"'],
  ['check', 'Pass -l to check a live pool, or -f'],
  ['check -f x --context y', '--context does not go with -f'],
  ['status -l app=x --request-timeout 1.5', '--request-timeout to be a duration'],
  ['end -l app=x', "Pass the session's key"],
  ['end -l app=x ann bob', 'Unexpected argument "bob"'],
  ['init', 'Pass the kind of pool'],
  ['init pool -n a --image b', 'sandbox or worker, got "pool"'],
  ['init sandbox --image b', 'Pass -n'],
  ['init sandbox -n a', 'Pass --image'],
  ['init sandbox -n default --image b', 'Expected --namespace to be one for this pool alone'],
  ['init sandbox -n web --image b --service-account web/api', "and not the service's"],
  ['init sandbox -n kube-system --image b', 'Expected --namespace to be one for this pool alone'],
  ['init sandbox -n a --image b --name A.b', 'Expected --name'],
  ['init sandbox -n a --image b --replicas 2.5', '--replicas to be a whole number'],
  ['init sandbox -n a --image b --replicas 99999999999', 'Expected --replicas'],
  ['init sandbox -n a --image b --service-account api', 'NAMESPACE/NAME'],
  ['init sandbox -n a --image b --service-account Web/api', 'the namespace in --service-account'],
  ['init sandbox -n a --image b --runtime-class gVisor', 'Expected --runtime-class'],
  ['init sandbox -n a --image b --port 80', '--port is only for a worker'],
  ['init worker -n a --image b --ready-path / --boot 1s', 'Pass --port'],
  ['init worker -n a --image b --port 80 --boot 1s', 'Pass --ready-path'],
  ['init worker -n a --image b --port 80 --ready-path /', 'Pass --boot'],
  ['init worker -n a --image b --port 0 --ready-path / --boot 1s', 'Expected --port'],
  ['init worker -n a --image b --port 80 --ready-path ready --boot 1s', 'Expected --ready-path'],
  [
    'init worker -n a --image b --port 80 --ready-path / --boot 1s --rate 1 --replicas 2',
    '--replicas or --rate',
  ],
  ['reap -l app=x', 'Pass --older-than'],
  ['reap -l app=x --older-than 1m -n --dry-run', '-n needs a value'],
  ['reap -l app=x --older-than 1m --dry-run=maybe', '--dry-run takes no value'],
])('"%s" exits 2 with one line that names the mistake', async (args, message) => {
  const { code, stdout, stderr } = await runCli(args);
  expect({ code, stdout }).toEqual({ code: 2, stdout: '' });
  expect(stderr).toMatch(/^error: .+ --help'\.\n$/);
  expect(stderr).toContain(message);
});

test('a bare number is seconds in --request-timeout, as in kubectl, and nowhere else', () => {
  const reap = COMMANDS.find(({ name }) => name === 'reap');
  const read = (name: string, value: string) => timeoutMs(parseFlags([`--${name}=${value}`], reap), name);
  expect(['5', '5ms', '0'].map((value) => read('request-timeout', value))).toEqual([5000, 5, Infinity]);
  expect(() => read('timeout', '5')).toThrow('a duration with a unit');
});

test('there is colour only on a terminal, and NO_COLOR turns it off', async () => {
  const hasColour = async (options: object) =>
    (await runCli('size --rate 1 --boot 1s', options)).stdout.includes('\x1b[');
  expect(await hasColour({ isTTY: true })).toBe(true);
  expect(await hasColour({})).toBe(false);
  expect(await hasColour({ isTTY: true, env: { NO_COLOR: '1' } })).toBe(false);
});

test('columns line up beside wide and escaped characters', () => {
  expect(
    alignColumns([
      ['東京', 'a'],
      ['\x07', 'b'],
      ['x', 'c'],
    ]),
  ).toEqual(['東京     a', '\\u0007   b', 'x        c']);
});

test('a duration is shown in its two largest units', () => {
  const shown = [0, 0.25, 45, 59.7, 200, 3600, 7530, 273_600].map(formatDuration);
  expect(shown).toEqual(['0s', '0.25s', '45s', '1m', '3m20s', '1h', '2h5m', '3d4h']);
});
