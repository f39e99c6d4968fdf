// Finds the engine behind a client. Each file beside this one gives one other folder the part of it that it needs.
import { invalid } from '../../model/input/expect.js';
import { registerLender } from '../../model/pod-access.js';
import type { Engine } from '../engine.js';

const engines = new WeakMap<object, Engine>();

export function register(client: object, engine: Engine): void {
  engines.set(registerLender(client, engine.parts), engine);
}

/** `name` is the argument's name, for the error if it is not a `PoolClient`. */
export function engineOf(name: string, client: object): Engine {
  const engine = engines.get(client);
  if (!engine) throw invalid(name, 'a PoolClient', client);
  return engine;
}
