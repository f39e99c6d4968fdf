import type { Finding } from '../model/finding.js';
import { expectOptions, expectSignal, expectText } from '../model/input/expect.js';
import { expectObjectName } from '../model/input/names.js';
import { resolveScope } from '../model/scope.js';
import type { CheckPoolOptions } from './options.js';

/**
 * Returns what is wrong with a live pool and how to fix it, errors first. It changes nothing in the cluster. A request
 * that fails becomes a finding, so it rejects only on a bad option, an unusable kubeconfig or an abort.
 */
export async function checkPool(options: CheckPoolOptions): Promise<Finding[]> {
  const { container, overflow, signal } = expectOptions('options', options, [
    'namespace',
    'selector',
    'state',
    'container',
    'overflow',
    'kubeConfig',
    'context',
    'requestTimeoutMs',
    'probes',
    'signal',
  ]);
  const scope = resolveScope(options);
  expectSignal('signal', signal);
  if (container !== undefined) expectText('container', container);
  if (overflow !== undefined) {
    expectOptions('overflow', overflow, ['deployment', 'maxStarting']);
    expectObjectName('overflow.deployment', overflow.deployment);
  }
  // The rules load on first use, so that programs that never check start sooner.
  const { runChecks } = await import('./live/run-checks.js');
  return runChecks(scope, options);
}
