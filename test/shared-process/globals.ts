// Vitest runs a setup file again for each test file, but loads this module once, so it sees the process's first globals.
const originals = Object.entries(Object.getOwnPropertyDescriptors(globalThis)).filter(
  ([name, { configurable }]) => configurable && !name.startsWith('__vi'),
);

/** Undoes such changes as Hono's own `Request` and `Response`, or a fake timer that a spy has put back. */
export function restoreGlobals() {
  for (const [name, descriptor] of originals) Object.defineProperty(globalThis, name, descriptor);
}
