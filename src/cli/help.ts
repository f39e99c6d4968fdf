import type { Command } from './commands/index.js';
import { COMMON_FLAGS } from './input/flags.js';
import { alignColumns } from './output/format.js';

const indent = (lines: readonly string[]): string[] => lines.map((line) => line && `  ${line}`);

export function overview(commands: readonly Command[]): string[] {
  return [
    'Create, inspect, check and size a pool of warm Kubernetes pods.',
    '',
    'Usage: kube-idle-pool COMMAND [flags]',
    '',
    'Commands:',
    ...indent(alignColumns(commands.map(({ name, summary }) => [name, summary]))),
    '',
    'Examples:',
    ...indent(commands.map(({ examples }) => examples[0]![1])),
    '',
    "Run 'kube-idle-pool COMMAND --help' for a command's flags, or 'kube-idle-pool --version' for the version.",
    'The exit code is 0 on success, 1 on a failure or a check that finds an error, and 2 on a usage error.',
  ];
}

export function commandHelp({ name, argument, summary, examples, flags }: Command): string[] {
  const rows = Object.entries({ ...flags, ...COMMON_FLAGS }).map(([flag, { short, value, help }]) => [
    `${short ? `-${short},` : '   '} --${flag} ${value ?? ''}`.trimEnd(),
    help,
  ]);
  return [
    summary,
    '',
    `Usage: kube-idle-pool ${[name, argument].filter(Boolean).join(' ')} [flags]`,
    '',
    'Examples:',
    ...indent(examples.flatMap(([purpose, line]) => [`# ${purpose}`, line, ''])),
    'Flags:',
    ...indent(alignColumns(rows)),
  ];
}
