// The API server's rules for names, labels and annotations.
import { PoolConfigError } from '../errors.js';
import { invalid, isRecord } from './expect.js';

/** Labels and annotations under this prefix are the library's own. */
export const RESERVED_PREFIX = 'kube-idle-pool/';
export const MAX_ANNOTATION_BYTES = 262_144;

const DNS_LABEL = /^[a-z0-9]([-a-z0-9]*[a-z0-9])?$/;
const WORD = /^[A-Za-z0-9]([-A-Za-z0-9_.]{0,61}[A-Za-z0-9])?$/;
const WORD_RULE = "at most 63 letters, digits, '-', '_' or '.', with a letter or digit at each end";

export function isDnsLabel(text: string): boolean {
  return text.length <= 63 && DNS_LABEL.test(text);
}

function isSubdomain(text: string): boolean {
  return text.length <= 253 && text.split('.').every((part) => DNS_LABEL.test(part));
}

export function isLabelKey(text: string): boolean {
  const slash = text.indexOf('/');
  return WORD.test(text.slice(slash + 1)) && (slash < 0 || isSubdomain(text.slice(0, slash)));
}

export function isLabelValue(text: string): boolean {
  return text === '' || WORD.test(text);
}

/** Unlike a label's, an annotation's prefix may have capitals. */
export function isAnnotationKey(text: string): boolean {
  return isLabelKey(text.toLowerCase());
}

export function expectNamespace(name: string, value: unknown): string {
  if (typeof value === 'string' && isDnsLabel(value)) return value;
  throw invalid(name, "a namespace: at most 63 lower-case letters, digits or inner '-'", value);
}

export function expectObjectName(name: string, value: unknown): string {
  if (typeof value === 'string' && isSubdomain(value)) return value;
  throw invalid(name, "an object's name: at most 253 lower-case letters, digits, inner '-' or '.'", value);
}

export function expectLabelKey(name: string, value: unknown): string {
  if (typeof value === 'string' && isLabelKey(value)) return value;
  throw invalid(name, `a label key: an optional 'dns.prefix/', then ${WORD_RULE}`, value);
}

export function expectLabelValue(name: string, value: unknown): string {
  if (typeof value === 'string' && isLabelValue(value)) return value;
  throw invalid(name, `a label value: a string of ${WORD_RULE}`, value);
}

/** Returns a copy, so that later changes by the caller have no effect. */
export function expectLabels(name: string, value: unknown): Record<string, string> {
  if (!isRecord(value)) throw invalid(name, 'an object of strings', value);
  return Object.fromEntries(
    Object.entries(value).map(([key, text]) => [
      expectLabelKey(`a key of ${name}`, key),
      expectLabelValue(`${name}.${key}`, text),
    ]),
  );
}

/** Returns a copy, so that later changes by the caller have no effect. */
export function expectAnnotations(name: string, value: unknown): Record<string, string> {
  if (!isRecord(value)) throw invalid(name, 'an object of strings', value);
  const annotations: Record<string, string> = {};
  for (const [key, text] of Object.entries(value)) {
    if (!isAnnotationKey(key))
      throw invalid(`a key of ${name}`, `an optional 'dns.prefix/', then ${WORD_RULE}`, key);
    if (typeof text !== 'string') throw invalid(`${name}.${key}`, 'a string', text);
    annotations[key] = text;
  }
  const bytes = annotationBytes(annotations);
  if (bytes > MAX_ANNOTATION_BYTES) {
    throw new PoolConfigError(
      `Expected \`${name}\` to hold at most ${MAX_ANNOTATION_BYTES} bytes, the API's limit, got ${bytes}. ` +
        'Send large data to the pod itself.',
    );
  }
  return annotations;
}

export function annotationBytes(annotations: Readonly<Record<string, string | null>>): number {
  let bytes = 0;
  for (const [key, text] of Object.entries(annotations)) bytes += key.length + Buffer.byteLength(text ?? '');
  return bytes;
}

/** A label's or annotation's value. `constructor` is a legal key, so a plain lookup will not do. */
export function valueAt(map: Readonly<Record<string, string>> | undefined, key: string): string | undefined {
  return map && Object.hasOwn(map, key) ? map[key] : undefined;
}
