// Shows a client the pods of one key and no others. A client reaps and judges every session that it sees, and a command
// that was given other settings than the service's must not do that to another user's.
import { KubePodOps, type KubePodOpsOptions } from '../../kube/api/kube-pod-ops.js';
import { isTerminating } from '../../model/pod-health.js';
import type { PodEvent, PodList, PodOps } from '../../model/pod-ops.js';
import type { Pod } from '../../model/pod.js';
import { readClaim } from '../../pool/claim/claim-record.js';
import { readSession, type SessionRecord } from '../../sessions/record.js';

export class OneSessionPodOps extends KubePodOps {
  /** By uid, the latest record of each of the key's pods that was not being deleted when it was first seen. */
  readonly records = new Map<string, SessionRecord>();
  readonly #key: string;

  constructor(key: string, options: KubePodOpsOptions) {
    super(options);
    this.#key = key;
  }

  override async list(...args: Parameters<PodOps['list']>): Promise<PodList> {
    const list = await super.list(...args);
    return { ...list, pods: list.pods.filter((pod) => this.#admit(pod)) };
  }

  override async *watch(...args: Parameters<PodOps['watch']>): AsyncIterable<PodEvent> {
    for await (const event of super.watch(...args)) {
      if (event.type === 'BOOKMARK' || this.#admit(event.pod)) yield event;
      else yield { type: 'BOOKMARK', resourceVersion: event.pod.metadata.resourceVersion };
    }
  }

  #admit(pod: Pod): boolean {
    const { uid } = pod.metadata;
    const claim = readClaim(pod);
    const record = typeof claim === 'object' ? readSession(claim) : undefined;
    if (record?.key === this.#key && (this.records.has(uid) || !isTerminating(pod)))
      this.records.set(uid, record);
    return this.records.has(uid);
  }
}
