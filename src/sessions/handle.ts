// A key together with the options for using it, which can be passed around in place of a pod.
import { forwardAbort } from '../model/async/time.js';
import { expectOptions, expectSignal } from '../model/input/expect.js';
import { USE_OPTIONS, type SessionEndOptions, type SessionUseOptions } from './options.js';
import type { Session } from './session.js';

/** What `sessions.for()` returns. It holds nothing itself, so it stays good when the session ends or is replaced. */
export interface SessionHandle {
  readonly key: string;
  /** Calls `sessions.use` with the key. These options replace the handle's, except that both signals apply. */
  use<T>(work: (session: Session) => T | Promise<T>, options?: SessionUseOptions): Promise<T>;
  /** Calls `sessions.end` with the key. */
  end(options?: SessionEndOptions): Promise<boolean>;
}

/** `unbound` takes no account of `defaults`. The methods do not use `this`, so a caller may destructure the handle. */
export function withDefaults(unbound: SessionHandle, defaults: SessionUseOptions): SessionHandle {
  return {
    ...unbound,
    async use(work, options = {}) {
      const given = Object.entries(expectOptions('options', options, USE_OPTIONS));
      const merged = { ...defaults, ...Object.fromEntries(given.filter(([, value]) => value !== undefined)) };
      if (!defaults.signal || !options.signal) return unbound.use(work, merged);
      const either = new AbortController();
      const unsubscribe = forwardAbort([defaults.signal, expectSignal('signal', options.signal)], either);
      try {
        return await unbound.use(work, { ...merged, signal: either.signal });
      } finally {
        unsubscribe();
      }
    },
  };
}
