import { checkManifests } from '../../check/check-manifests.js';
import { titleOf } from '../../check/design/objects.js';
import type { Finding } from '../../model/finding.js';
import { parseSelector } from '../../model/selector.js';
import type { LintOptions } from '../../probes/index.js';
import { InputError, UsageError } from '../errors.js';
import type { Host } from '../host.js';
import type { Flags } from '../input/flags.js';
import { asUsage, stateLabel } from '../input/pool.js';
import { durationSeconds } from '../input/values.js';
import { plural } from '../output/format.js';
import type { Style, Terminal } from '../output/terminal.js';

interface Report {
  /** What was examined, such as `pool.yaml: Deployment/worker`. */
  readonly checked: string[];
  readonly findings: (Finding & { file?: string; object?: string })[];
}

const STYLES: Record<Finding['severity'], Style> = { error: 'red', warning: 'yellow', info: 'cyan' };

async function checkFiles(flags: Flags, probes: LintOptions, host: Host): Promise<Report> {
  flags.refuse(
    ['kubeconfig', 'context', 'namespace', 'request-timeout', 'overflow'],
    'does not go with -f, which uses no cluster',
  );
  const state = stateLabel(flags);
  const labels = flags.text('selector');
  const selector = labels === undefined ? undefined : asUsage(() => parseSelector('selector', labels));
  const { readManifests } = await import('../input/manifests.js');
  const manifests = await readManifests(flags.all('filename'), flags.has('recursive'), host);

  const files = new Map<object, string>(manifests.map(({ object, file }) => [object, file]));
  const objects = manifests.map(({ object }) => object);
  const { checked, findings } = asUsage(() => checkManifests(objects, { state, selector, probes }));
  if (checked.length === 0) {
    const what = selector ? 'a Deployment or pod that matches --selector' : 'a Deployment or a pod';
    throw new InputError(
      `There is nothing to check: of ${plural(manifests.length, 'object')}, none is ${what}.`,
    );
  }
  return {
    checked: checked.map((object) => `${titleOf(object)} in ${files.get(object)}`),
    findings: findings.map(({ object, ...rest }) => ({
      file: files.get(object),
      object: titleOf(object),
      ...rest,
    })),
  };
}

async function checkCluster(flags: Flags, probes: LintOptions): Promise<Report> {
  flags.refuse(['recursive'], 'goes only with -f');
  if (!flags.has('selector'))
    throw new UsageError('Pass -l to check a live pool, or -f to check a manifest.');
  const [{ findPool }, { checkPool }] = await Promise.all([
    import('../input/cluster.js'),
    import('../../check/check-pool.js'),
  ]);
  const { pool, connection, title } = await findPool(flags);
  const deployment = flags.text('overflow');
  const overflow = deployment === undefined ? {} : { overflow: { deployment } };
  return { checked: [title], findings: await checkPool({ ...pool, ...connection, ...overflow, probes }) };
}

function print(terminal: Terminal, { checked, findings }: Report): void {
  for (const { severity, rule, file, object, path, message, fix } of findings) {
    terminal.highlight(
      STYLES[severity],
      severity,
      ` [${rule}] ${[file, object, path].filter(Boolean).join(': ')}`,
    );
    terminal.print(`  ${message}`, `  Fix: ${fix}`, '');
  }
  const counts = Object.entries({ error: 'error', warning: 'warning', info: 'note' }).flatMap(
    ([severity, noun]) => {
      const count = findings.filter((finding) => finding.severity === severity).length;
      return count > 0 ? plural(count, noun) : [];
    },
  );
  terminal.print(`Checked ${checked.join(', ')}: ${counts.join(', ') || 'no problems'}.`);
}

export async function run(flags: Flags, terminal: Terminal, host: Host): Promise<number> {
  const probes = {
    container: flags.text('container'),
    startupSeconds: durationSeconds(flags, 'boot'),
    busySeconds: durationSeconds(flags, 'busy'),
  };
  const report = await (flags.has('filename')
    ? checkFiles(flags, probes, host)
    : checkCluster(flags, probes));
  if (flags.has('output')) terminal.json(report);
  else print(terminal, report);
  return report.findings.some(({ severity }) => severity === 'error') ? 1 : 0;
}
