// Plays the users' files and their store, and judges the saves. A file is a number, and an archive is a set of them.
import type { Pod, Session } from '../../../src/index.js';
import type { Actor } from '../../simulation/stage.js';
import type { Referee } from './referee.js';

/** The moments of a save at which a mishap may strike its replica. */
export const STEPS = ['marked', 'turn taken', 'reading', 'stored', 'turn given back', 'concluded'] as const;
export type Step = (typeof STEPS)[number];

interface Workspace {
  readonly key: string;
  readonly name: string;
  readonly files: Set<number>;
  /** The files that the key's next `setUp` has to find after an orderly end. */
  readonly owed: Set<number>;
  /** Whether the replica that set it up has `save`. */
  readonly isKept: boolean;
  isSetUp: boolean;
  /** When its record became `saving`. */
  closedAt?: number;
  /** Its end was not orderly, or its user asked for no last save. */
  isForfeit?: boolean;
  /** The store has failed one of its saves, or has been slow. */
  hadBadStore?: boolean;
}

interface Save {
  readonly actor: Actor;
  readonly key: string;
  readonly name: string;
  readonly signal: AbortSignal;
  readonly startedAt: number;
  isOver: boolean;
}

export class SaveChecks {
  /** Until then every save that reaches the store fails, or hangs. */
  readonly store = { downUntil: 0, hangsUntil: 0 };
  onStep: (step: Step, actor: Actor) => void = () => {};

  readonly #archives = new Map<string, Set<number>>();
  readonly #workspaces = new Map<string, Workspace>();
  readonly #latest = new Map<string, Workspace>();
  readonly #saves: Save[] = [];
  readonly #crashedAt: number[] = [];
  #files = 0;

  constructor(
    private readonly referee: Referee,
    private readonly timeoutMs: number | undefined,
  ) {}

  isKept(name: string) {
    return Boolean(this.#workspaces.get(name)?.isKept);
  }

  closedAt(name: string) {
    return this.#workspaces.get(name)?.closedAt;
  }

  crashed() {
    this.#crashedAt.push(this.referee.stage.now);
  }

  /** The pod is lost with its node, or evicted. */
  lost(name: string) {
    const workspace = this.#workspaces.get(name);
    if (workspace) workspace.isForfeit = true;
  }

  /** Restores the key's archive into a pod that holds its key. Returns the callback for when `setUp` has succeeded. */
  settingUp(actor: Actor, { key, name }: Session, holdsKey: boolean) {
    const { referee } = this;
    const [files, before] = [new Set(this.#archives.get(key)), this.#latest.get(key)];
    const isKept = this.timeoutMs !== undefined && !actor.oldRelease;
    const workspace: Workspace = { key, name, files, owed: new Set(), isKept, isSetUp: false };
    this.#workspaces.set(name, workspace);
    if (holdsKey) this.#latest.set(key, workspace);
    if (holdsKey && before?.isKept && !before.isForfeit && before.owed.size > 0) {
      const missing = [...before.owed].filter((file) => !files.has(file));
      referee.stage.count('files restored', `${key} ${[...files]}`);
      if (missing.length > 0)
        referee.violate('sees every write', `${name} lacks ${missing} from ${before.name}.`);
    }
    return () => void (workspace.isSetUp = true);
  }

  /** A call that has not been told to stop writes a file, and leaves a process that writes another a little later. */
  wrote(actor: Actor, name: string, since: number) {
    const { stage } = this.referee;
    const workspace = this.#workspaces.get(name);
    const write = (isOwed: boolean) => {
      workspace?.files.add(++this.#files);
      if (isOwed) workspace?.owed.add(this.#files);
    };
    // A replica whose watch is behind may not know yet that the last save has begun.
    write(workspace?.closedAt === undefined || this.referee.isCalm(actor, since));
    stage.later(stage.random.duration(5000), () => write(workspace?.closedAt === undefined));
  }

  /** Returns the callbacks for when the archive has reached the store, and for when the save has settled. */
  saving(actor: Actor, { key, name, signal }: Session) {
    const { referee } = this;
    const { stage } = referee;
    const workspace = this.#workspaces.get(name);
    stage.count(workspace?.closedAt === undefined ? 'periodic save' : 'last save', `${key} ${name}`);
    if (!workspace?.isSetUp) referee.violate('saved after setUp', `${name} is saved, but was not set up.`);
    const save: Save = { actor, key, name, signal, startedAt: stage.now, isOver: false };
    for (const other of this.#saves) if (other.key === key) this.#judgeOverlap(other, save);
    this.#saves.push(save);
    signal.addEventListener('abort', () => stage.count(`save told: ${signal.reason.reason}`, name));
    const archive = new Set(workspace?.files);
    this.onStep('reading', actor);
    return {
      store: () => {
        // A frozen replica may wake between the check of its signal and its write. Only the store can refuse that write.
        const isStale = this.#saves.findLast((each) => each.key === key) !== save;
        if (!(isStale && actor.process.pausedUntil > save.startedAt)) this.#archives.set(key, archive);
        this.onStep('stored', actor);
      },
      failed: () => void (workspace && (workspace.hadBadStore = true)),
      settled: () => void (save.isOver = true),
    };
  }

  patched(actor: Actor, name: string, was: any, is: any) {
    const workspace = this.#workspaces.get(name);
    if (!workspace || !was?.save || !is) return;
    const isNow = (state: string) => was.state !== state && is.state === state;
    if (isNow('saving')) workspace.closedAt = this.referee.stage.now;
    if (is.save.discard) workspace.isForfeit = true;
    // Release 0.2.0 has no last save. It ends a session for `end()`, or once the time for that save has passed.
    if (isNow('ended') && actor.oldRelease) {
      if (is.reason === 'ended') workspace.isForfeit = true;
      else this.#timedOut(workspace);
    }
    if (isNow('saving')) this.onStep('marked', actor);
    else if (isNow('ended') && is.reason === 'saved') this.onStep('concluded', actor);
    else if (is.save.turn && is.save.turn.id !== was.save.turn?.id) {
      if (was.save.turn) this.referee.stage.count('turn taken over', name);
      this.onStep('turn taken', actor);
    } else if (was.save.turn && !is.save.turn) this.onStep('turn given back', actor);
  }

  deleted({ metadata }: Pod, state: string | undefined) {
    const workspace = this.#workspaces.get(metadata.name);
    if (workspace?.isKept && (state === 'ready' || state === 'saving')) this.#timedOut(workspace);
  }

  /** A pod may go unsaved only after its time for that, and only if something kept the replicas from saving it. */
  #timedOut(workspace: Workspace) {
    const { referee } = this;
    const since = referee.stage.now - this.timeoutMs!;
    const isEarly = (workspace.closedAt ?? referee.owedUntil(workspace.name)) > since;
    const hadTrouble =
      workspace.hadBadStore ||
      !referee.couldSave(since - 5000) ||
      this.#crashedAt.filter((at) => at > since - this.timeoutMs! / 3).length > 1;
    referee.stage.count('deleted unsaved', workspace.name);
    if (!isEarly && hadTrouble) workspace.isForfeit = true;
  }

  #judgeOverlap(earlier: Save, later: Save) {
    const { referee } = this;
    const { actor } = earlier;
    const isRunning = () => !earlier.isOver && !earlier.signal.aborted && !actor.process.crashed;
    if (!isRunning()) return;
    // The turn is kept on the pod, so once that has gone only the watch or the turn's own end can tell its holder.
    if (earlier.name !== later.name && !referee.isCalm(actor, earlier.startedAt)) return;
    const check = () => {
      const frozenForMs = actor.process.pausedUntil - referee.stage.now;
      if (frozenForMs >= 0) return referee.stage.later(frozenForMs + 1, check);
      const who = `${later.actor.process.name} saves ${later.key} while ${actor.process.name} does`;
      if (isRunning()) referee.violate('one save at a time', `${who}, which has not been told to stop.`);
    };
    check();
  }
}
