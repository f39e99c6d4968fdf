import { dump } from 'js-yaml';
import {
  sandboxManifests,
  workerManifests,
  type ObjectName,
  type PoolManifest,
  type WholePoolOptions,
} from '../../manifests/index.js';
import { planPool } from '../../sizing/plan.js';
import { quote, UsageError } from '../errors.js';
import type { Flags } from '../input/flags.js';
import { asUsage } from '../input/pool.js';
import { durationMs, perSecond, wholeNumber } from '../input/values.js';
import type { Terminal } from '../output/terminal.js';

const HEADING =
  '# Applying this sets the Pod Security level of the namespace, and deleting it deletes the namespace.';

function required<T>(value: T | undefined, flag: string): T {
  if (value === undefined) throw new UsageError(`Pass ${flag}.`);
  return value;
}

function serviceAccount(flags: Flags): ObjectName | undefined {
  return flags.read('service-account', 'NAMESPACE/NAME, such as web/api', (text) => {
    const [namespace, name, ...rest] = text.split('/');
    return namespace && name && rest.length === 0 ? { namespace, name } : undefined;
  });
}

function commonOptions(flags: Flags): WholePoolOptions {
  return {
    namespace: required(flags.text('namespace'), '-n with a namespace for this pool alone'),
    image: required(flags.text('image'), "--image with the image of the pool's pods"),
    name: flags.text('name'),
    replicas: wholeNumber(flags, 'replicas'),
    serviceAccount: serviceAccount(flags),
    runtimeClassName: flags.text('runtime-class'),
  };
}

function sandbox(flags: Flags): PoolManifest[] {
  flags.refuse(['port', 'ready-path', 'boot', 'rate'], 'is only for a worker');
  return sandboxManifests(commonOptions(flags));
}

function worker(flags: Flags, terminal: Terminal): PoolManifest[] {
  const options = {
    ...commonOptions(flags),
    port: required(wholeNumber(flags, 'port'), "--port with the worker's HTTP port, such as 8080"),
    readyPath: required(
      flags.text('ready-path'),
      '--ready-path with a path that answers once the worker is warm',
    ),
    bootMs: required(
      durationMs(flags, 'boot'),
      '--boot with how long a new pod takes to be warm, such as 7s',
    ),
    ratePerSecond: perSecond(flags, 'rate'),
  };
  const manifests = workerManifests(options);
  if (options.ratePerSecond !== undefined) {
    const { warnings } = planPool({
      requestsPerSecond: options.ratePerSecond,
      replenishSeconds: options.bootMs / 1000,
      processingSeconds: 0,
    });
    for (const { message } of warnings) terminal.warn(message);
  }
  return manifests;
}

function toYaml(manifests: readonly PoolManifest[]): string[] {
  const documents = manifests.map((manifest) => dump(manifest, { noRefs: true, lineWidth: -1 }));
  return documents.join('---\n').trimEnd().split('\n');
}

export function run(flags: Flags, terminal: Terminal): number {
  const kind = required(flags.argument, 'the kind of pool: sandbox or worker');
  if (kind !== 'sandbox' && kind !== 'worker') {
    throw new UsageError(`Expected the kind of pool to be sandbox or worker, got ${quote(kind)}.`);
  }
  const items = asUsage(() => (kind === 'sandbox' ? sandbox(flags) : worker(flags, terminal)));
  if (flags.has('output')) terminal.json({ apiVersion: 'v1', kind: 'List', items });
  else terminal.print(HEADING, ...toYaml(items));
  return 0;
}
