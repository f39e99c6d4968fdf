/** The entries that `names` lists, in their own order, or all of them if it is empty. `kind` is for the error. */
export function choose<Value>(
  kind: string,
  entries: Record<string, Value>,
  names: string[],
): [string, Value][] {
  const unknown = names.find((name) => !Object.hasOwn(entries, name));
  if (unknown !== undefined)
    throw new Error(`There is no ${kind} named ${unknown}. Choose from: ${Object.keys(entries).join(', ')}.`);
  return Object.entries(entries).filter(([name]) => names.length === 0 || names.includes(name));
}

/** The names in an environment variable, which has commas between them. */
export const namesIn = (variable: string) => process.env[variable]?.split(',').filter(Boolean) ?? [];
