// Builds the JavaScript in dist/.
//
//   dist/**/*.js     CommonJS. This is the one copy that Node runs, and Jest can load it with no configuration.
//   dist/**/*.mjs    What `import` reaches. It re-exports the CommonJS, so both ways give the same classes.
//   dist/bundler/    The same code as ES modules, for bundlers, which can then drop what a program does not use.
//
// The source is joined into a few files, because Node spends about a millisecond on each module that it loads.
import { build, transform } from 'esbuild';
import { mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { basename, dirname } from 'node:path';

const manifest = JSON.parse(readFileSync('package.json', 'utf8'));
const sourceOf = (file) => file.replace(/^(\.\/)?dist\/(.*)\.js$/, 'src/$2.ts');
const library = Object.values(manifest.exports).flatMap((target) =>
  target.default ? sourceOf(target.default.default) : [],
);
const commands = Object.values(manifest.bin).map(sourceOf);
const target = { platform: 'node', target: 'node20.19' };

/**
 * This entry extends a class of a peer that has one copy for `import` and another for `require`. So its `.mjs` is a real
 * ES module, and only the code behind it is shared.
 */
const DUAL = { entry: 'src/adapters/deepagents/index.ts', shared: 'src/adapters/deepagents/backend.ts' };

/** Dependencies that are only ES modules, and too large to copy in. The source may import them only lazily. */
const ES_MODULES = ['@kubernetes/client-node'];

/** Imports one of those. Jest's CommonJS runtime refuses `import()`, so there it asks Node's own loader. */
const IMPORT_ES_MODULE = `
function importEsModule(name) {
  return import(name).catch((error) => {
    if (!String(error.code).startsWith("ERR_VM_DYNAMIC_IMPORT_CALLBACK_MISSING")) throw error;
    const vm = require("node:vm");
    const options = { filename: __filename, importModuleDynamically: vm.constants.USE_MAIN_CONTEXT_DEFAULT_LOADER };
    return vm.runInThisContext("(name) => import(name)", options)(name);
  });
}
`;

function write(path, text) {
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(path, text, { mode: text.startsWith('#!') ? 0o755 : 0o644 });
}

function bundle(entryPoints, outdir, options) {
  return build({
    ...target,
    entryPoints,
    outdir,
    outbase: 'src',
    chunkNames: 'chunks/[name]-[hash]',
    bundle: true,
    // The entry points must share one copy of each class, and what is imported lazily must stay so.
    splitting: true,
    format: 'esm',
    packages: 'external',
    define: { PACKAGE_VERSION: JSON.stringify(manifest.version) },
    metafile: true,
    ...options,
  });
}

/** esbuild splits only ES modules into chunks, so each chunk is converted afterwards. */
async function toCommonJs({ path, text }) {
  const source = text.replace(/\bimport\("([^"]+)"\)/g, (call, name) =>
    ES_MODULES.includes(name) ? `importEsModule("${name}")` : call,
  );
  const { code } = await transform(source, {
    ...target,
    format: 'cjs',
    // ES modules are always strict, and the code relies on it.
    tsconfigRaw: { compilerOptions: { alwaysStrict: true } },
    // Every other lazy import becomes a lazy require().
    supported: { 'dynamic-import': false },
    sourcefile: path,
    logOverride: { 'empty-import-meta': 'error' },
  });
  return source === text ? code : code + IMPORT_ES_MODULE;
}

rmSync('dist', { recursive: true, force: true });
await bundle(library, 'dist/bundler', { outExtension: { '.js': '.mjs' } });

const { outputFiles, metafile } = await bundle([...library, DUAL.shared], 'dist', { write: false });
// The command has its own copy, because sharing chunks with it would cut the library into more of them.
const command = await bundle(commands, 'dist', { write: false, chunkNames: 'cli/[name]-[hash]' });
for (const file of [...outputFiles, ...command.outputFiles]) write(file.path, await toCommonJs(file));
write('dist/package.json', `${JSON.stringify({ type: 'commonjs', sideEffects: false })}\n`);

for (const [path, { entryPoint, exports }] of Object.entries(metafile.outputs)) {
  if (!library.includes(entryPoint)) continue;
  const [stem, name] = [path.replace(/\.js$/, ''), basename(path, '.js')];
  write(`${stem}.d.mts`, `export * from './${name}.js';\n`);
  if (entryPoint === DUAL.entry) {
    await build({ ...target, entryPoints: [entryPoint], outfile: `${stem}.mjs`, format: 'esm' });
    continue;
  }
  // Node scans the text of an imported CommonJS file for its exports, which would double the time of an import.
  // With this file in between, it scans one line.
  write(`${stem}.cjs`, `exports.entry = require('./${name}.js');\n`);
  write(
    `${stem}.mjs`,
    `import { entry } from './${name}.cjs';\nexport const { ${exports.join(', ')} } = entry;\n`,
  );
}
