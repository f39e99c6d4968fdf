// Prints the URL of each script that importing a package brings in. The debugger sees both kinds of module.
import { Session } from 'node:inspector';

const urls = [];
const session = new Session();
session.connect();
session.on('Debugger.scriptParsed', ({ params }) => urls.push(params.url));
session.post('Debugger.enable');

await import(process.argv[2]);
// At exit, so that an import() which nobody awaits is caught too.
process.once('beforeExit', () => console.log(urls.join('\n')));
