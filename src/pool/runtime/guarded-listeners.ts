// An emitter stops at the first listener that throws, and ignores one that rejects. So each listener is wrapped as it
// is added, and the wrapper is mapped back wherever the emitter's methods take or give a listener.
import type { EventEmitter } from 'eventemitter3';
import { messageOf } from '../../model/errors.js';

type Name = string | symbol;
type Listener = (...args: unknown[]) => unknown;

const TAKE_A_LISTENER = ['on', 'once', 'addListener', 'off', 'removeListener'] as const;

export function listenerError(name: Name, cause: unknown): Error {
  return new Error(`A listener for '${String(name)}' threw: ${messageOf(cause)}`, { cause });
}

/** From here on, a listener of this emitter that throws or rejects is reported, and the next listener runs. */
export function guardListeners(
  target: object,
  onFailure: (name: Name, cause: unknown, args: unknown[]) => void,
): void {
  const emitter = target as EventEmitter;
  const guards = new WeakMap<Listener, Map<Name, Listener>>();
  const originals = new WeakMap<Listener, Listener>();

  function guardOf(name: Name, listener: Listener): Listener {
    if (typeof listener !== 'function' || originals.has(listener)) return listener;
    function fresh(this: unknown, ...args: unknown[]): void {
      const fail = (cause: unknown): void => onFailure(name, cause, args);
      try {
        const result = listener.apply(this, args);
        if (result !== undefined) Promise.resolve(result).catch(fail);
      } catch (cause) {
        fail(cause);
      }
    }
    const byName = guards.get(listener) ?? new Map<Name, Listener>();
    const guard = byName.get(name) ?? fresh;
    guards.set(listener, byName.set(name, guard));
    originals.set(guard, listener);
    return guard;
  }

  const replace = (method: string, value: unknown): void =>
    void Object.defineProperty(emitter, method, { value, writable: true, configurable: true });
  for (const method of TAKE_A_LISTENER) {
    const inherited = emitter[method].bind(emitter) as Listener;
    replace(method, (name: Name, listener: Listener, ...rest: unknown[]) =>
      inherited(name, guardOf(name, listener), ...rest),
    );
  }
  const listeners = emitter.listeners.bind(emitter);
  replace('listeners', (name: Name) => listeners(name).map((guard) => originals.get(guard) ?? guard));
}
