// Reads the documents of a manifest as kubectl does: scalars are YAML 1.1, the last of a repeated key wins, and a tag
// that means nothing to Kubernetes is ignored.
import { FAILSAFE_SCHEMA, loadAll, Type, YAMLException } from 'js-yaml';
import { InputError } from '../errors.js';

/** More than a file of the largest size can hold unless anchors multiply it. */
const MAX_VALUES = 10_000_000;
/** How much text may be parsed again in search of a mistake. It keeps the search to about a second. */
const MAX_REREAD_CHARACTERS = 8_000_000;

const DOCUMENT_MARK = /^(---|\.\.\.)(\s|$)/;
/** A directive, a comment or a blank line. */
const NO_CONTENT = /^(%|\s*(#|$))/;

/** Likely causes of a syntax error, each with its sign in the text. */
const SYNTAX_HINTS: readonly (readonly [RegExp, string])[] = [
  [/^```/m, ' Remove the lines of ``` that Markdown puts around it.'],
  [/\{\{/, ' If it is a template, render it first, and pipe the result in with -f -.'],
  [/\u00A0/, ' It holds a no-break space: type a plain one.'],
  [/^[ \t]*\/[/*]/m, ' Neither has comments that open with a slash.'],
];

/** The spellings that are not strings. Dates and base-60 numbers such as 12:30 are strings to kubectl. */
const SCALARS: readonly (readonly [RegExp, (text: string) => unknown])[] = [
  [/^(~|null|Null|NULL)$/, () => null],
  [/^(y|Y|yes|Yes|YES|true|True|TRUE|on|On|ON)$/, () => true],
  [/^(n|N|no|No|NO|false|False|FALSE|off|Off|OFF)$/, () => false],
  [/^[-+]?0[0-7_]+$/, (text) => parseInt(text.replaceAll('_', ''), 8)],
  [/^[-+]?0(b_*[01][01_]*|x_*[\da-fA-F][\da-fA-F_]*)$/, numberOf],
  [/^[-+]?(\d[\d_]*(\.[\d_]*)?|\.\d[\d_]*)([eE][-+]?\d+)?$/, numberOf],
  // JSON, which is what kubectl sends, has no such numbers.
  [/^([-+]?\.(inf|Inf|INF)|\.(nan|NaN|NAN))$/, () => null],
];

function numberOf(text: string): number {
  const size = Number(text.replace(/^[-+]|_/g, ''));
  return text.startsWith('-') ? -size : size;
}

function scalarOf(text: string): unknown {
  const [, read] = SCALARS.find(([spelling]) => spelling.test(text)) ?? [];
  return read ? read(text) : text;
}

function taggedValueOf(content: unknown, tag = ''): unknown {
  const isTyped = /^tag:yaml\.org,2002:(null|bool|int|float)$/.test(tag);
  if (!isTyped) return content ?? '';
  return typeof content === 'string' ? scalarOf(content) : content;
}

const OPTIONS = {
  schema: FAILSAFE_SCHEMA.extend({
    implicit: [
      new Type('tag:yaml.org,2002:merge', { kind: 'scalar', resolve: (text) => text === '<<' }),
      new Type('!unquoted', { kind: 'scalar', construct: scalarOf }),
    ],
    // With `multi`, a type takes every tag that starts with its own, and so these take all that are left.
    explicit: (['scalar', 'sequence', 'mapping'] as const).map(
      (kind) => new Type('', { kind, multi: true, construct: taggedValueOf }),
    ),
  }),
  json: true,
  // The parser's own limits are low enough for a large bundle of manifests to reach.
  maxDepth: 1000,
  maxTotalMergeKeys: MAX_VALUES,
};

function isValid(lines: readonly string[]): boolean {
  try {
    loadAll(lines.join('\n'), null, OPTIONS);
    return true;
  } catch {
    return false;
  }
}

/**
 * The parser notices a missing colon only at the next key, and an open quote or bracket perhaps not until the end. Given
 * the lines above the one where it stopped, this finds the number of the line where the unfinished entry starts.
 */
function unfinishedLine(above: readonly string[], reason: string): number | undefined {
  const start = above.findLastIndex((line) => DOCUMENT_MARK.test(line)) + 1;
  const lines = above.slice(start);
  let end = lines.length;
  for (let tries = MAX_REREAD_CHARACTERS / lines.join('\n').length; !isValid(lines.slice(0, end)); end--) {
    if (--tries < 0) return undefined;
  }
  if (end < lines.length) return start + end + 1;
  // The entry just above may be valid by itself and still be the wrong one: it is indented wrongly, or lacks its colon.
  const last = lines.findLastIndex((line) => !NO_CONTENT.test(line));
  const isSuspect = last >= 0 && (reason.startsWith('bad indentation') || !/:(\s|$)/.test(lines[last]!));
  return isSuspect ? start + last + 1 : undefined;
}

function syntaxError(text: string, { reason, mark }: YAMLException): InputError {
  const earlier = unfinishedLine(text.split('\n', mark.line), reason);
  const where = earlier === undefined ? '' : ` The mistake may be as early as line ${earlier}.`;
  const [, hint = ''] = SYNTAX_HINTS.find(([sign]) => sign.test(text)) ?? [];
  return new InputError(`line ${mark.line + 1} is not valid YAML or JSON: ${reason}.${where}${hint}`);
}

/** The line where a document has `kind` for the second time. Its later keys would hide the first object from the check. */
function secondKindLine(lines: readonly string[]): number | undefined {
  let start = 0;
  let rootIndent: number | undefined;
  let hasKind = false;
  for (const [index, line] of lines.entries()) {
    if (DOCUMENT_MARK.test(line)) [start, rootIndent, hasKind] = [index + 1, undefined, false];
    else if (!NO_CONTENT.test(line)) {
      const indent = line.search(/\S/);
      rootIndent ??= indent;
      if (indent !== rootIndent || !/^\s*(["']?)kind\1\s*:(\s|$)/.test(line)) continue;
      // If the lines above are not valid by themselves, this one is inside brackets or quotes.
      if (hasKind && isValid(lines.slice(start, index))) return index + 1;
      hasKind = true;
    }
  }
  return undefined;
}

/** How many values there are once every alias is written out. An anchor that contains itself counts as infinite. */
function countValues(value: unknown, counted: Map<object, number>): number {
  if (typeof value !== 'object' || value === null) return 1;
  let count = counted.get(value);
  if (count === undefined) {
    counted.set(value, Infinity);
    count = Object.values(value).reduce((sum: number, each) => sum + countValues(each, counted), 1);
    counted.set(value, count);
  }
  return count;
}

export function parseYamlDocuments(text: string): unknown[] {
  let documents: unknown[];
  try {
    documents = loadAll(text, null, OPTIONS);
  } catch (error) {
    throw error instanceof YAMLException ? syntaxError(text, error) : error;
  }
  const line = secondKindLine(text.split('\n'));
  if (line !== undefined) {
    throw new InputError(`line ${line} has the kind of a second object. Put a line of --- between the two.`);
  }
  const count = countValues(documents, new Map());
  if (count > MAX_VALUES) {
    const why =
      count === Infinity ? 'one contains itself' : `they make over ${MAX_VALUES / 1e6} million values`;
    throw new InputError(`its anchors cannot be expanded: ${why}.`);
  }
  return documents;
}
