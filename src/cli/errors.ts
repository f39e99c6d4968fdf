import { messageWithNames } from '../model/message-parts.js';

/** The command line is wrong. The command exits with 2. */
export class UsageError extends Error {}

/** A file cannot be read or understood. The command exits with 1. */
export class InputError extends Error {}

/** A value from a flag or a file, quoted for a message and cut to a length that fits on a line. */
export function quote(value: string): string {
  return JSON.stringify(value.length > 60 ? `${value.slice(0, 60)}…` : value);
}

const FLAG_OF_OPTION: ReadonlyMap<string, string> = new Map([
  ['namespace', '--namespace'],
  ['selector', '--selector'],
  ['kubeConfig', '--kubeconfig'],
  ['context', '--context'],
  ['container', '--container'],
  ['image', '--image'],
  ['name', '--name'],
  ['replicas', '--replicas'],
  ['serviceAccount.name', 'the name in --service-account'],
  ['serviceAccount.namespace', 'the namespace in --service-account'],
  ['runtimeClassName', '--runtime-class'],
  ['port', '--port'],
  ['readyPath', '--ready-path'],
  ['ratePerSecond', '--rate'],
  ['state', '--state-label and --state-ready'],
  ['state.label', '--state-label'],
  ['state.ready', '--state-ready'],
  ['state.busy', '--state-busy'],
]);

/** The library's messages name its options. Someone at a terminal knows them as flags. */
export function inTermsOfFlags(error: Error): string {
  return messageWithNames(error, FLAG_OF_OPTION);
}
