// Bugs that the simulation has to catch. Each replaces the text `right`, which its file has once, with `wrong`.
export const bugs = [
  {
    name: 'no version guard on the claim',
    file: 'src/pool/claim/claim-patches.ts',
    right: 'const change = { resourceVersion, labels,',
    wrong: "const change = { resourceVersion: '', labels,",
  },
  {
    name: 'a delete guarded by uid alone',
    file: 'src/pool/cache/pod-writer.ts',
    right: 'const guard = { uid, resourceVersion,',
    wrong: 'const guard = { uid,',
  },
  {
    name: 'no token check after a lost reply',
    file: 'src/pool/acquire/claiming/claim-attempt.ts',
    right: 'next.claim.token !== this.#token',
    wrong: '(!this.#mayLand && next.claim.token !== this.#token)',
  },
  {
    name: 'a reaper that trusts wall clocks',
    file: 'src/pool/reaper/expiry-watch.ts',
    right: 'Math.ceil(windowMs * share + [-leadMs, 0, leadMs][stage]!)',
    wrong: 'Math.max(100, Date.parse(timer.claim.renewedAt) + timer.claim.ttlMs! - Date.now())',
  },
  {
    name: 'a reaper that counts through an outage',
    file: 'src/pool/reaper/expiry-watch.ts',
    right: '[1 / 2, 1 / 4, 1 / 4]',
    wrong: '[1]',
  },
  {
    name: 'a reaper that never deletes',
    file: 'src/pool/reaper/expiry-watch.ts',
    right: 'if (isLast) return this.#rule.lastWrite(latest as ClaimedPod);',
    wrong: '',
  },
  {
    name: 'a claim that ignores readiness',
    file: 'src/model/pod-health.ts',
    right: "condition(pod, 'Ready')?.status === 'True' &&",
    wrong: '',
  },
  {
    name: 'a holder that is not told of a restart',
    file: 'src/pool/lease/loss.ts',
    right: 'statuses.some(hasRisen)',
    wrong: 'false',
  },
  {
    name: "a claim on someone else's busy pod",
    file: 'src/pool/cache/cached-pod.ts',
    right: "value === busy ? 'busy' :",
    wrong: "value === busy ? 'ready' :",
  },
  {
    name: 'a standby pod that is handed out however old its last renewal is',
    file: 'src/pool/lease/lease-state.ts',
    right: 'performance.now() - this.#renewal.renewedAt < (this.claim.ttlMs ?? Infinity)',
    wrong: 'true',
  },
  {
    name: "a release that does not choose the ReplicaSet's victim",
    file: 'src/pool/lease/releaser.ts',
    right: 'replicaSet !== undefined && surplusGuard.hasSeenReplicaSet',
    wrong: 'false',
  },
  {
    name: 'a won pod that is deleted when its caller has left',
    file: 'src/pool/acquire/dispatcher.ts',
    right: 'else held?.returnUnused();',
    wrong: 'else held?.discardInBackground();',
  },
  {
    name: 'an unanswered claim that is sent again after its caller has left',
    file: 'src/pool/acquire/claiming/claim-attempt.ts',
    right: 'retrier.run(() => this.#send(signal), signal,',
    wrong: 'retrier.run(() => this.#send(signal), this.#deps.stopped,',
  },
  {
    name: 'a keyed pod that is deleted when its takeover reaches no caller',
    file: 'src/pool/lease/lease-state.ts',
    right: 'return this.#detach(this.previous.ttlMs);',
    wrong: 'return this.#delete();',
  },
  {
    name: 'a client that never lists again when its version is refused',
    file: 'src/pool/cache/reflector.ts',
    right: 'if (this.#mustList) await this.#list();',
    wrong: 'if (this.#mustList && this.#cache.version === undefined) await this.#list();',
  },
  {
    name: 'deletes that wait while the watch is down',
    file: 'src/pool/cache/resync-guard.ts',
    right: 'deferralMs(uid: string): number {',
    wrong:
      'deferralMs(uid: string): number { if (this.isAfterOutage && !this.#deps.closing.aborted) return 1000;',
  },
  {
    name: 'a new client that disowns pods straight after a restart',
    file: 'src/pool/cache/resync-guard.ts',
    right: 'Math.max(afterListMs, this.#doubt ? this.#remainingMs(-Infinity) : 0)',
    wrong: "this.#doubt === 'outage' ? this.#remainingMs(-Infinity) : 0",
  },
  {
    name: 'a delete that does not wait for the ReplicaSet',
    file: 'src/pool/lease/claim-writer.ts',
    right: 'this.#deps.resyncGuard.deferralMs(claim.uid) > 0',
    wrong: 'false',
  },
  {
    name: 'a refused scale-down that keeps its marks',
    // Both the step and the next decision clear them, so the bug is in the patch that they share.
    file: 'src/autoscaler/marks.ts',
    right: 'if (!isMarked(pod)) return undefined;',
    wrong: 'if (pod) return undefined;',
  },
  {
    name: 'an overflow pod that is handed out before it is Ready',
    file: 'src/pool/lease/lease-state.ts',
    right: 'this.isRecentlyRenewed && isWarm(this.pod)',
    wrong: 'this.isRecentlyRenewed && (this.claim.overflow === true || isWarm(this.pod))',
  },
  {
    name: 'an overflow pod that nobody needs and that is kept',
    file: 'src/pool/acquire/overflow/overflow.ts',
    right: 'if (this.#spares.size <= limit) return;',
    wrong: 'if (limit >= 0) return;',
  },
];
