// Recognizes a container that runs nothing of its own, as in a pool that is used only through exec.
import { itemsOf, type Fields } from '../../probes/loose.js';

/** Words that only introduce the next command. */
const LEAD_IN =
  /^((\S*\/)?((ba|da|a)?sh|busybox|tini|dumb-init|catatonit)|-\S*|while|until|do|command|eval|exec)(\s+|$)/;
const WAITS = /^((\S*\/)?(sleep( |$)|pause$|tail -[fF] \/dev\/null$)|wait( |$))/;
const DOES_NOTHING = /^(trap|exit|true|false|:|set|done|)( |$)/;

function withoutLeadIn(statement: string): string {
  let rest = statement.trim();
  while (LEAD_IN.test(rest)) rest = rest.replace(LEAD_IN, '');
  return rest;
}

/** Any program that it does not know may be a server or a warm-up, and so may an image's own entrypoint. */
export function onlyWaits({ command, args }: Fields): boolean {
  const statements = [...itemsOf(command), ...itemsOf(args)]
    .join(' ')
    .replace(/['"]/g, '')
    .split(/[;&|()\n]/)
    .map(withoutLeadIn);
  return (
    statements.some((each) => WAITS.test(each)) &&
    statements.every((each) => WAITS.test(each) || DOES_NOTHING.test(each))
  );
}
