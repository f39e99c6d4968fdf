// Prints what each package named on the command line exports, to require and to import.
async function namesOf(specifier) {
  const required = Object.keys(require(specifier));
  return [specifier, { required, imported: Object.keys(await import(specifier)) }];
}

Promise.all(process.argv.slice(2).map(namesOf)).then((all) =>
  console.log(JSON.stringify(Object.fromEntries(all))),
);
