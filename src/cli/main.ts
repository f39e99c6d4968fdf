// Runs one command line, and turns any failure into one message and an exit code.
import { messageOf, PoolError } from '../model/errors.js';
import { COMMANDS, type Command } from './commands/index.js';
import { inTermsOfFlags, UsageError } from './errors.js';
import { commandHelp, overview } from './help.js';
import type { Host } from './host.js';
import { findCommand, parseFlags } from './input/flags.js';
import { Terminal } from './output/terminal.js';

/** Resolves with the exit code, and never rejects. */
export async function main(args: readonly string[], host: Host): Promise<number> {
  const terminal = new Terminal(host);
  let command: Command | undefined;
  try {
    const found = findCommand(args, COMMANDS);
    command = found.command;
    const flags = parseFlags(found.args, command);
    if (flags.has('version')) terminal.print(host.version);
    else if (flags.has('help') || args.length === 0) {
      terminal.print(...(command ? commandHelp(command) : overview(COMMANDS)));
    } else if (command) {
      const { run } = await command.load();
      return await run(flags, terminal, host);
    } else throw new UsageError(`Name a command: ${COMMANDS.map(({ name }) => name).join(', ')}.`);
    return 0;
  } catch (error) {
    const isUsage = error instanceof UsageError;
    const message = error instanceof PoolError ? inTermsOfFlags(error) : messageOf(error);
    const help = ['kube-idle-pool', command?.name, '--help'].filter(Boolean).join(' ');
    terminal.error(isUsage ? `${message} See '${help}'.` : message);
    return isUsage ? 2 : 1;
  }
}
