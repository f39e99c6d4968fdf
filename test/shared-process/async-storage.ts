// Before Node 24, an AsyncLocalStorage that has been used once slows every promise of the process until it is disabled.
import { AsyncLocalStorage } from 'node:async_hooks';

const used = new Set<AsyncLocalStorage<unknown>>();

for (const name of ['run', 'enterWith'] as const) {
  const method = AsyncLocalStorage.prototype[name];
  AsyncLocalStorage.prototype[name] = function (this: AsyncLocalStorage<unknown>, ...args: unknown[]) {
    used.add(this);
    return Reflect.apply(method, this, args);
  };
}

/** A storage that is used again enables itself. */
export function disableAsyncStorage() {
  for (const storage of used) storage.disable();
  used.clear();
}
