// Many calls that come at once for one key.
import type { Stage } from '../../simulation/stage.js';
import { DOOMED_KEY, type Replica } from './replica.js';

const PATIENT = { timeoutMs: 30_000 };

/**
 * On one replica, `podCount` new keys empty the pool. Then `key` gets many calls, of which the first ones soon abort or
 * time out, and two more new keys queue behind it.
 */
export function rushOneKey(stage: Stage, replica: Replica, key: string, podCount: number) {
  const { random } = stage;
  const impatient = () =>
    random.chance(0.5)
      ? { timeoutMs: random.duration(500) }
      : { ...PATIENT, abortAfterMs: random.duration(500) };
  stage.count('rush on one key', `${key} ${replica.process.name}`);
  for (let index = 0; index < podCount; index++) replica.use(`ahead-${index}`, PATIENT);
  for (let calls = random.between(1, 3); calls > 0; calls--) replica.use(key, impatient());
  for (let calls = random.between(4, 12); calls > 0; calls--) {
    replica.use(key, random.chance(0.3) ? impatient() : PATIENT);
  }
  for (const later of ['behind-0', 'behind-1']) replica.use(later, PATIENT);
}

/** The calls come over a second, on whichever replicas are serving then. */
export function rushDoomedKey(stage: Stage, serving: () => Replica[]) {
  const { random } = stage;
  for (let calls = random.between(8, 16); calls > 0; calls--) {
    stage.later(random.duration(1000), () => {
      random.pick(serving())?.use(DOOMED_KEY, { timeoutMs: random.pick([3000, 3000, 10_000]) });
    });
  }
}
