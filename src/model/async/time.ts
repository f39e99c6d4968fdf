// Waiting and aborting. Only the global `setTimeout` is used, so that every fake clock controls it.

const subscriptions = new WeakMap<AbortSignal, { callbacks: Set<() => void>; listener: () => void }>();

function nothing(): void {}

/**
 * Calls back when the signal aborts, at once if it has, and returns the way to unsubscribe. All callers share one
 * listener, because Node adds listeners in linear time and warns at the eleventh.
 */
export function onAbort(signal: AbortSignal | undefined, callback: () => void): () => void {
  if (!signal) return nothing;
  if (signal.aborted) {
    callback();
    return nothing;
  }
  let shared = subscriptions.get(signal);
  if (!shared) {
    const callbacks = new Set<() => void>();
    shared = { callbacks, listener: () => callbacks.forEach((each) => each()) };
    subscriptions.set(signal, shared);
  }
  const { callbacks, listener } = shared;
  if (callbacks.size === 0) signal.addEventListener('abort', listener);
  callbacks.add(callback);
  return () => {
    if (callbacks.delete(callback) && callbacks.size === 0) signal.removeEventListener('abort', listener);
  };
}

/** Has the controller abort with the reason of the first of the signals to do so, and returns the way to unsubscribe. */
export function forwardAbort(
  signals: readonly (AbortSignal | undefined)[],
  controller: AbortController,
): () => void {
  const undo = signals.map((signal) => onAbort(signal, () => controller.abort(signal?.reason)));
  return () => undo.forEach((each) => each());
}

/** Calls back after a delay, never if that is `Infinity`, and returns the way to cancel. */
export function after(delayMs: number, callback: () => void): () => void {
  if (delayMs === Infinity) return nothing;
  const timer = setTimeout(callback, delayMs);
  return () => clearTimeout(timer);
}

/** The same as `after`, for upkeep that is no reason to keep the process alive. */
export function afterUnref(delayMs: number, callback: () => void): () => void {
  if (delayMs === Infinity) return nothing;
  const timer = setTimeout(callback, delayMs);
  timer.unref?.();
  return () => clearTimeout(timer);
}

/**
 * Keeps the process alive until the callback that this returns is called. Its timer is short, because a test may move
 * a fake clock to the last pending one.
 */
export function keepAlive(): () => void {
  let cancel = nothing;
  const renew = (): void => void (cancel = after(30_000, renew));
  renew();
  return () => cancel();
}

/** Settles as the promise does, or rejects with the signal's reason if that comes first. */
export function abortable<T>(promise: Promise<T>, signal: AbortSignal | undefined): Promise<T> {
  if (!signal) return promise;
  return new Promise((resolve, reject) => {
    const unsubscribe = onAbort(signal, () => reject(signal.reason));
    void promise.then(resolve, reject).then(unsubscribe);
  });
}

export function sleep(delayMs: number, signal?: AbortSignal): Promise<void> {
  let cancel = nothing;
  const elapsed = new Promise<void>((resolve) => (cancel = after(delayMs, resolve)));
  const unsubscribe = onAbort(signal, cancel);
  return abortable(elapsed, signal).finally(unsubscribe);
}

/** Runs a task with a signal that aborts when one of `signals` does, or with `late()` after `timeoutMs`. */
export async function withDeadline<T>(
  limits: { timeoutMs: number; late: () => unknown; signals: readonly (AbortSignal | undefined)[] },
  task: (signal: AbortSignal) => Promise<T>,
): Promise<T> {
  const controller = new AbortController();
  const undo = [
    forwardAbort(limits.signals, controller),
    after(limits.timeoutMs, () => controller.abort(limits.late())),
  ];
  try {
    controller.signal.throwIfAborted();
    return await abortable(task(controller.signal), controller.signal);
  } finally {
    undo.forEach((each) => each());
  }
}

/**
 * Resolves with `true` at the first callback of a subscription, or with `false` if the time runs out or the signal
 * aborts before that. `subscribe` returns the way to unsubscribe.
 */
export function nextCall(
  subscribe: (callback: () => void) => () => void,
  timeoutMs: number,
  signal?: AbortSignal,
): Promise<boolean> {
  const undo: (() => void)[] = [];
  return new Promise<boolean>((resolve) => {
    const giveUp = (): void => resolve(false);
    undo.push(subscribe(() => resolve(true)));
    undo.push(after(timeoutMs, giveUp), onAbort(signal, giveUp));
  }).finally(() => undo.forEach((each) => each()));
}

/** Waits until the promise resolves or the time is up, whichever is first. */
export function atMost(timeoutMs: number, promise: Promise<unknown>): Promise<void> {
  return new Promise((resolve, reject) => {
    const cancel = after(timeoutMs, resolve);
    void promise.then(() => resolve(), reject).then(cancel);
  });
}
