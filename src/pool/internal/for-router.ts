// What a router knows of each of its clients.
import type { Engine } from '../engine.js';
import type { Parts } from '../parts.js';
import { engineOf } from './engines.js';

export { KeyQueue } from '../acquire/keys/key-queue.js';
export type { LeaseState } from '../lease/lease-state.js';
export { use } from '../lease/use.js';
export type { PoolStats } from '../stats/meter.js';

export interface RoutedPool
  extends
    Pick<Engine, 'acquire' | 'hasKey' | 'timeoutError'>,
    Pick<Parts, 'settings' | 'closing' | 'warn' | 'wake'> {
  isConnected(): boolean;
}

export function routedPoolOf(name: string, client: object): RoutedPool {
  const engine = engineOf(name, client);
  const { settings, closing, warn, wake, reflector } = engine.parts;
  return {
    ...{ settings, closing, warn, wake },
    acquire: engine.acquire.bind(engine),
    hasKey: engine.hasKey.bind(engine),
    timeoutError: engine.timeoutError.bind(engine),
    isConnected: () => reflector.connected,
  };
}
