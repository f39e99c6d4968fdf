// Rewrites a JSON array of records as one record on each line, holding only a little of it at a time.
import { InputError } from '../errors.js';

function isJson(text: string): boolean {
  try {
    JSON.parse(text);
    return true;
  } catch {
    return false;
  }
}

/** An array that has one record on each line is read as it is, so that a broken line spoils no other. */
export function needsRewriting(opening: string): boolean {
  const [, firstLine = ''] = /^\s*\[ *\n\s*(\{.*\}),? *\n/.exec(opening) ?? [];
  return /^\s*\[\s*\{\s*["}]/.test(opening) && !isJson(firstLine);
}

/** One missing bracket or quote would make a single row of all the records after it, so it cannot be skipped. */
function unbalanced(): InputError {
  return new InputError(
    'its JSON array ends inside a record. It is cut short, or a bracket or quote is missing.',
  );
}

/** It follows only strings and brackets. Whether each record is valid is for the reader of the lines to say. */
export async function* recordLines(pieces: AsyncIterable<string>): AsyncIterable<string> {
  const open: string[] = [];
  let [isInString, isEscaped, isLineEmpty] = [false, false, true];

  function rewrite(character: string): string {
    if (isInString) {
      isInString = isEscaped || character !== '"';
      isEscaped = !isEscaped && character === '\\';
      return character;
    }
    if (' \t\r\n'.includes(character)) return '';
    isInString = character === '"';
    if (character === '[' || character === '{') open.push(character);
    const isPunctuation = open.length === 1 && open[0] === '[' && '[,]'.includes(character);
    if (character === ']' && open.pop() !== '[') throw unbalanced();
    if (character === '}' && open.pop() !== '{') throw unbalanced();
    const text = !isPunctuation ? character : isLineEmpty ? '' : '\n';
    isLineEmpty = isPunctuation;
    return text;
  }

  for await (const piece of pieces) yield Array.from(piece, rewrite).join('');
  if (open.length > 1 || isInString) throw unbalanced();
}
