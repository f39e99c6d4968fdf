// Builds earlier releases from this repository's history, so that tests can run them beside today's code.
import { execFileSync } from 'node:child_process';
import { existsSync, mkdirSync, mkdtempSync, renameSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import type * as Today from '../../src/index.js';

const COMMITS = {
  '0.1.0': 'e0cbb5f7ae200229791804b1c489dc1f1671fba5',
  '0.2.0': 'ffd93574269394f49fb91d6d0de21c715ce6b740',
};

export type Version = keyof typeof COMMITS;
export const VERSIONS = Object.keys(COMMITS) as Version[];

/** The files from which the package is built. */
export const SOURCES = ['package.json', 'tsconfig.json', 'scripts/bundle.js', 'src'];
export const checkout = fileURLToPath(new URL('../..', import.meta.url));

/** A package that is built here finds its dependencies in the checkout's node_modules, which has p-retry for that. */
const cache = join(checkout, 'node_modules/.cache/kube-idle-pool');

export function createBuildFolder(): string {
  mkdirSync(cache, { recursive: true });
  return mkdtempSync(join(cache, 'build-'));
}

function archive(version: Version): Buffer {
  const commit = COMMITS[version];
  try {
    return execFileSync('git', ['archive', commit, ...SOURCES], { cwd: checkout, maxBuffer: 2 ** 26 });
  } catch (cause) {
    const problem = `Release ${version} is built from commit ${commit}, which git cannot read.`;
    throw new Error(`${problem} In a shallow clone, run \`git fetch --unshallow\`.`, { cause });
  }
}

/** Returns the folder of a release, with its sources and the JavaScript in dist/. Only the first call builds it. */
export function buildRelease(version: Version): string {
  const folder = join(cache, COMMITS[version]);
  if (existsSync(folder)) return folder;
  const draft = createBuildFolder();
  try {
    execFileSync('tar', ['-x'], { cwd: draft, input: archive(version) });
    execFileSync(process.execPath, ['scripts/bundle.js'], { cwd: draft });
    renameSync(draft, folder);
  } catch (error) {
    // Another test process may have built it in the meantime.
    if (!existsSync(folder)) throw error;
  } finally {
    rmSync(draft, { recursive: true, force: true });
  }
  return folder;
}

/** The URL from which one of a release's entry points can be imported, such as `exec`. The default is the main one. */
export const releaseUrl = (version: Version, entryPoint = '') =>
  pathToFileURL(join(buildRelease(version), 'dist', entryPoint, 'index.js')).href;

/** One of a release's entry points. It is typed as today's, but has none of the later additions. */
export const importRelease = <Exports = typeof Today>(version: Version, entryPoint = ''): Promise<Exports> =>
  import(/* @vite-ignore */ releaseUrl(version, entryPoint));

/**
 * Lets a release's client use one of today's PodOps, such as the fake. That client reads an HTTP status or a reason
 * only from its own error classes, so each error is thrown again as one of those. An optional method is there only if
 * `podOps` has it.
 */
export function podOpsForRelease(release: typeof Today, podOps: Today.PodOps): Today.PodOps {
  function rethrow(error: any): never {
    const { code, message, status, retryAfterMs, reason } = error ?? {};
    if (code === 'API_ERROR') throw new release.PodOpsError(message, { status, retryAfterMs });
    if (code === 'EXEC_FAILED') throw new release.ExecError(message, { reason });
    throw error;
  }
  const passOn = <Args extends unknown[], Result>(method: (...args: Args) => Promise<Result>) => {
    return (...args: Args) => method.apply(podOps, args).catch(rethrow);
  };
  const { list, get, patch, create, getPodTemplate, getReplicaFailure, exec } = podOps;
  return {
    list: passOn(list),
    get: passOn(get),
    patch: passOn(patch),
    delete: passOn(podOps.delete),
    ...(create && { create: passOn(create) }),
    ...(getPodTemplate && { getPodTemplate: passOn(getPodTemplate) }),
    ...(getReplicaFailure && { getReplicaFailure: passOn(getReplicaFailure) }),
    ...(exec && { exec: passOn(exec) }),
    async *watch(...args) {
      try {
        yield* podOps.watch(...args);
      } catch (error) {
        rethrow(error);
      }
    },
  };
}
