// A program that was written against release 0.2.0. If it stops compiling or running, mend the library, not this folder.
import * as client from './client.js';
import * as sandbox from './sandbox.js';

for (const [name, part] of Object.entries({ ...client, ...sandbox })) {
  await part();
  console.log(name);
}
