/**
 * Passes HTTP requests and WebSockets on to a pod, and holds the pod for as long as each one lasts.
 *
 * @module proxy
 */
export type { HeldPod, PodHandle } from '../model/pod-target.js';
export { proxyFetch } from './callers/fetch.js';
export { proxy } from './callers/request.js';
export { proxyUpgrade } from './callers/upgrade.js';
export type { ProxyOptions, ProxyTarget } from './options.js';
