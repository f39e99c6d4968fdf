// Finds the cluster as kubectl does. client-node's own loader drops `tokenFile`, lets the last file of a list win,
// fails on a name that two files share, and makes up localhost:8080 when it finds nothing.
import { homedir } from 'node:os';
import { delimiter, join, resolve } from 'node:path';
import { configError } from '../../model/message-parts.js';
import { clusterOf, restConfigFrom } from './file-rest-config.js';
import { inClusterNamespace, inClusterRestConfig, whyNotInCluster } from './in-cluster.js';
import { readKubeconfig, type Section } from './kubeconfig-file.js';
import { isPlain, noKubeconfig, type RestConfig } from './rest-config.js';

export async function loadDefaultRestConfig(contextName: string | undefined): Promise<RestConfig> {
  const selection = await selectContext(contextName);
  if (!selection) return inClusterRestConfig();
  const { files, context } = selection;
  const cluster = expectEntry(files, 'cluster', context.text('cluster'));
  const userName = context.text('user');
  // A plain server needs no credentials, so kubectl does not mind if its user is missing.
  const needsUser = userName && !isPlain(clusterOf(cluster));
  return restConfigFrom(cluster, (needsUser ? expectEntry : findEntry)(files, 'user', userName));
}

/** The namespace that kubectl would use: the context's, or else the pod's own, or else `default`. */
export async function contextNamespace(contextName?: string): Promise<string> {
  const selection = await selectContext(contextName);
  return selection?.context.text('namespace') || (await inClusterNamespace()) || 'default';
}

/** The chosen context and the files that it draws on, or `undefined` if the pod's service account is to be used. */
async function selectContext(
  contextName: string | undefined,
): Promise<{ files: Section[]; context: Section } | undefined> {
  const listed = (process.env.KUBECONFIG ?? '').split(delimiter).filter(Boolean);
  const paths = listed.length > 0 ? listed.map((path) => resolve(path)) : [homeKubeconfig()];
  const files = (await Promise.all(paths.map(readKubeconfig))).filter((file) => file !== undefined);
  const name = contextName ?? files.map((file) => file.text('current-context')).find(Boolean);
  const hasEntries = files.some(
    (file) => file.sections('clusters').length + file.sections('contexts').length > 0,
  );

  // KUBECONFIG with a missing file, or with clusters in it, means some cluster other than the one around this pod.
  const meansAnother = listed.length > 0 && (files.length === 0 || hasEntries);
  const notInCluster = whyNotInCluster();
  if (!name && !meansAnother && !notInCluster) return undefined;
  if (hasEntries || (name && !contextName)) return { files, context: expectEntry(files, 'context', name) };

  const absent = `${paths.join(', ')} ${paths.length > 1 ? 'are' : 'is'} missing or empty`;
  if (listed.length > 0) throw noKubeconfig(`KUBECONFIG is set, but ${absent}`);
  if (contextName) throw noKubeconfig({ option: 'context' }, ` is set, but ${absent}`);
  throw noKubeconfig(`${absent}, and ${notInCluster}`);
}

function homeKubeconfig(): string {
  try {
    return join(homedir(), '.kube', 'config');
  } catch {
    // A container that runs under an arbitrary user id may have no home.
    return resolve('/', '.kube', 'config');
  }
}

type Kind = 'context' | 'cluster' | 'user';

function entriesOf(files: Section[], kind: Kind): Section[] {
  return files.flatMap((file) => file.sections(`${kind}s`));
}

/** If several files define the name, the first one wins. */
function findEntry(files: Section[], kind: Kind, name: string | undefined): Section | undefined {
  if (!name) return undefined;
  return entriesOf(files, kind)
    .find(({ fields }) => fields.name === name)
    ?.section(kind);
}

function expectEntry(files: Section[], kind: Kind, name: string | undefined): Section {
  const found = findEntry(files, kind, name);
  if (found) return found;
  const names = entriesOf(files, kind).map(({ fields }) => JSON.stringify(fields.name));
  throw configError(
    `The kubeconfig ${files.map(({ file }) => file).join(delimiter)} ` +
      `${name ? `has no ${kind} ${JSON.stringify(name)}` : `selects no ${kind}`}. Its ${kind}s: ${names.join(', ') || 'none'}. `,
    ...(kind === 'context'
      ? ['Choose one with ', { option: 'context' }, ' or current-context.']
      : ['Name one in the context.']),
  );
}
