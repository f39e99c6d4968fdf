// What the metrics know of a client, beyond its events and `stats()`.
import type { Basics } from '../config/basics.js';
import type { Engine } from '../engine.js';
import { engineOf } from './engines.js';

export type { AcquireObserver } from '../engine.js';

export type ObservedPool = Pick<Basics, 'settings' | 'warn' | 'stopped'> &
  Pick<Engine, 'observers' | 'saves'>;

export function observedPoolOf(name: string, client: object): ObservedPool {
  const { settings, stopped, observers, saves, parts } = engineOf(name, client);
  return { settings, stopped, observers, saves, warn: parts.warn };
}
