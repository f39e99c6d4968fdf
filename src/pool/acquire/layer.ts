// The parts that get a pod for a caller, from the queue at the bottom to the dispatcher that drives the others.
import type { LeaseLayer } from '../lease/layer.js';
import { Wakeup } from '../runtime/wakeup.js';
import { Claimer } from './claiming/claimer.js';
import { Contention } from './claiming/contention.js';
import { Refusals } from './claiming/refusals.js';
import type { DiagnosisSources } from './diagnosis/exhaustion.js';
import { ReplicaFailure } from './diagnosis/replica-failure.js';
import { Dispatcher } from './dispatcher.js';
import { Keys } from './keys/keys.js';
import { Overflow } from './overflow/overflow.js';
import { wakeStalledReplicaSet } from './replica-set-waker.js';
import { Standby } from './standby.js';
import { Validator } from './validator.js';
import { Waiters } from './waiters.js';

export interface AcquireLayer extends LeaseLayer, DiagnosisSources {
  /** Has the dispatcher look at the waiters again. */
  readonly wake: () => void;
  readonly standby: Standby | undefined;
  readonly keys: Keys;
  readonly dispatcher: Dispatcher;
}

export function createAcquireLayer(below: LeaseLayer): AcquireLayer {
  const { settings } = below;
  const waiters = new Waiters();
  const wakeup = new Wakeup();
  const { wake } = wakeup;
  wakeStalledReplicaSet(below);

  const refusals = new Refusals(below);
  const claimer = new Claimer(below, refusals);
  const contention = new Contention(below, waiters);
  const validator = new Validator(below, wake);
  const replicaFailure = new ReplicaFailure(below, waiters);
  const claiming = { ...below, waiters, wake, refusals, claimer, contention, validator, replicaFailure };

  const standby = settings.standby > 0 ? new Standby(claiming) : undefined;
  const overflow = settings.overflow && new Overflow(claiming);
  // An overflow pod comes first, since it is deleted if nobody takes it.
  const sources = [overflow, standby].filter((source) => source !== undefined);
  const dispatcher = new Dispatcher({ ...claiming, wakeup, sources });
  return { ...claiming, standby, overflow, keys: new Keys(claiming), dispatcher };
}
