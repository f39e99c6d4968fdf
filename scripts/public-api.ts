// Describes the built package's public API, in the form that is checked in under api/.
import { CompilerState, Extractor, ExtractorConfig, ExtractorLogLevel } from '@microsoft/api-extractor';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { checkout, entryPoints, type EntryPoint } from './entry-points.js';

export const reportPath = ({ name }: EntryPoint): string => join(checkout, 'api', `${name}.api.md`);

function configFor({ name, types }: EntryPoint, folder: string): ExtractorConfig {
  const compilerOptions = {
    module: 'nodenext',
    target: 'es2022',
    types: ['node'],
    strict: true,
    skipLibCheck: true,
  };
  return ExtractorConfig.prepare({
    configObjectFullPath: undefined,
    packageJsonFullPath: join(checkout, 'package.json'),
    configObject: {
      projectFolder: checkout,
      mainEntryPointFilePath: types,
      newlineKind: 'lf',
      compiler: { overrideTsconfig: { compilerOptions, files: [types] } },
      apiReport: {
        enabled: true,
        reportFileName: name,
        reportFolder: folder,
        reportTempFolder: folder,
      },
      // Doc comments and missing exports are typedoc's to judge: it sees all entry points at once.
      messages: { compilerMessageReporting: { default: { logLevel: ExtractorLogLevel.Error } } },
    },
  });
}

let compilerState: CompilerState | undefined;

export function describeApi(entry: EntryPoint): string {
  const folder = mkdtempSync(join(tmpdir(), 'api-report-'));
  try {
    const config = configFor(entry, folder);
    compilerState ??= CompilerState.create(config, {
      additionalEntryPoints: entryPoints.map(({ types }) => types),
    });
    const { succeeded } = Extractor.invoke(config, {
      compilerState,
      localBuild: true,
      messageCallback: (message) => (message.handled = message.logLevel !== ExtractorLogLevel.Error),
    });
    if (!succeeded) throw new Error(`API Extractor could not read ${entry.specifier}.`);
    return readFileSync(join(folder, `${entry.name}.api.md`), 'utf8');
  } finally {
    rmSync(folder, { recursive: true });
  }
}
