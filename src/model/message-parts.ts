// Errors that remember the parts of their message, so that another layer can word it anew without parsing it. The parts
// are kept beside the errors, because the error classes are public.
import { PodOpsError, PoolConfigError } from './errors.js';

/** Plain text, or the mention of an option. `text` replaces the option's name in backticks. */
export type MessagePart = string | { readonly option: string; readonly text?: string };

const partsOf = new WeakMap<Error, readonly MessagePart[]>();
const explanations = new WeakMap<PodOpsError, string>();

function join(parts: readonly MessagePart[], names?: ReadonlyMap<string, string>): string {
  return parts
    .map((part) =>
      typeof part === 'string' ? part : (names?.get(part.option) ?? part.text ?? `\`${part.option}\``),
    )
    .join('');
}

export function configError(...parts: MessagePart[]): PoolConfigError {
  const error = new PoolConfigError(join(parts));
  partsOf.set(error, parts);
  return error;
}

/** The error's message, with each option that `names` knows called by that name. */
export function messageWithNames(error: Error, names: ReadonlyMap<string, string>): string {
  return join(partsOf.get(error) ?? [error.message], names);
}

/** `action` completes the words "Cannot …", and `explanation` ends with a full stop. */
export function requestError(
  action: string,
  explanation: string,
  options: ConstructorParameters<typeof PodOpsError>[1],
): PodOpsError {
  const error = new PodOpsError(`Cannot ${action}: ${explanation}`, options);
  explanations.set(error, explanation);
  return error;
}

/** Why a request failed, without what it tried to do. For an error from another `PodOps`, it is the whole message. */
export function explanationOf(error: PodOpsError): string {
  return explanations.get(error) ?? error.message;
}
