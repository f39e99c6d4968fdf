// Finds the shells of each held pod, and opens one ahead in each standby pod of a client that runs commands.
import type { ExecOps } from '../../model/exec-ops.js';
import type { ClientAccess, PodHold } from '../../model/pod-access.js';
import { IdleShells } from './idle-shells.js';
import { PodShells } from './pod-shells.js';
import { Shell } from './shell.js';
import type { Send } from './stream.js';

const clients = new WeakMap<object, ClientShells>();

export function shellsOf(client: ClientAccess): ClientShells {
  // A client's sessions have a view of their own of the client, but the same settings.
  let shells = clients.get(client.settings);
  if (!shells) clients.set(client.settings, (shells = new ClientShells(client)));
  return shells;
}

export class ClientShells {
  readonly #client: ClientAccess;
  readonly #idle = new IdleShells();

  constructor(client: ClientAccess) {
    this.#client = client;
  }

  in(hold: PodHold): PodShells {
    if (!hold.shells) {
      const { settings, standbyPods } = this.#client;
      // An `ExecOps` that does not pass `unref` on would keep the process alive for as long as a shell is open.
      hold.shells = new PodShells(this.#idle, () => !settings.exitOnIdle && standbyPods.holds.has(hold));
      if (hold.isOver) hold.shells.close();
    }
    return hold.shells as PodShells;
  }

  sendTo({ pod }: PodHold, container: string): Send {
    const { namespace, name } = pod.metadata;
    const ops = this.#client.podOps as ExecOps;
    return (request, signal) => ops.exec({ namespace, name }, { ...request, container }, signal);
  }

  /** From here on each standby pod gets a shell, in the first container in which the client has used one. */
  openAhead(container: string): void {
    const { standbyPods } = this.#client;
    if (standbyPods.onAdd) return;
    standbyPods.onAdd = (hold) => this.in(hold).keepAhead(new Shell(this.sendTo(hold, container)), container);
    standbyPods.holds.forEach(standbyPods.onAdd);
  }
}
