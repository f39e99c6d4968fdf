// Checks of what callers pass in. Each refusal names the option, what was expected and what came.
import { PoolConfigError } from '../errors.js';
import { configError, type MessagePart } from '../message-parts.js';

/** The longest delay that `setTimeout` honours. It fires a longer one at once. */
export const MAX_DELAY_MS = 2 ** 31 - 1;

/** The limits of a count in a Kubernetes object, for `expectNumber`. */
export const INT32_COUNT = { integer: true, max: 2 ** 31 - 1 };

function describe(value: unknown): string {
  if (typeof value === 'string') return JSON.stringify(value.length > 80 ? `${value.slice(0, 80)}…` : value);
  if (typeof value === 'function') return 'a function';
  if (typeof value === 'bigint') return `${value}n`;
  if (Array.isArray(value)) return 'an array';
  if (typeof value !== 'object' || value === null) return String(value);
  return isRecord(value) ? 'an object' : `an instance of ${value.constructor?.name}`;
}

export function invalid(name: string, expected: string | MessagePart[], received: unknown): PoolConfigError {
  return configError(
    'Expected ',
    { option: name },
    ' to be ',
    ...[expected].flat(),
    `, got ${describe(received)}.`,
  );
}

/** An object whose own properties are its content: not an array, a Map, a promise or a signal. */
export function isRecord(value: unknown): value is Record<string, unknown> {
  return Object.prototype.toString.call(value) === '[object Object]';
}

/** Refuses anything but an object with known keys. */
export function expectOptions<T extends object>(
  name: string,
  value: T,
  known: readonly (keyof T & string)[],
): T {
  if (!isRecord(value)) throw invalid(name, 'an object', value);
  for (const key of Object.keys(value)) {
    if (!(known as readonly string[]).includes(key)) {
      throw new PoolConfigError(
        `Unknown option \`${key}\` in \`${name}\`. Expected one of: ${known.join(', ')}.`,
      );
    }
  }
  return value;
}

/** A finite number, by default zero or more. */
export function expectNumber(
  name: string,
  value: unknown,
  { min = 0, max = Infinity, integer = false }: { min?: number; max?: number; integer?: boolean } = {},
): number {
  const wellFormed = integer ? Number.isInteger : Number.isFinite;
  if (typeof value === 'number' && wellFormed(value) && value >= min && value <= max) return value;
  const range = max === Infinity ? `of at least ${min}` : `from ${min} to ${max}`;
  throw invalid(name, `${integer ? 'a whole' : 'a finite'} number ${range}`, value);
}

/** Milliseconds that a timer can count, or `Infinity` for no limit. */
export function expectTimeout(name: string, value: unknown): number {
  if (typeof value === 'number' && (value === Infinity || (value >= 0 && value <= MAX_DELAY_MS)))
    return value;
  throw invalid(name, `milliseconds from 0 to ${MAX_DELAY_MS}, or Infinity`, value);
}

export function expectText(name: string, value: unknown, maxLength = Infinity): string {
  if (typeof value === 'string' && value !== '' && value.length <= maxLength) return value;
  throw invalid(name, maxLength === Infinity ? 'a non-empty string' : `1 to ${maxLength} characters`, value);
}

export function expectBoolean(name: string, value: unknown): boolean {
  if (typeof value !== 'boolean') throw invalid(name, 'true or false', value);
  return value;
}

export function expectFunction<T>(name: string, value: T): T {
  if (typeof value !== 'function') throw invalid(name, 'a function', value);
  return value;
}

/** By shape, because test runners load code in a realm with classes of its own. */
export function expectSignal(name: string, value: AbortSignal | undefined): AbortSignal | undefined {
  if (value === undefined) return value;
  if (typeof value?.aborted === 'boolean' && typeof value.addEventListener === 'function') return value;
  throw invalid(name, 'an AbortSignal', value);
}
