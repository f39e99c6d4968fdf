// A program that was written against release 0.1.0. If it stops compiling or running, mend the library, not this folder.
import * as client from './client.js';
import * as planning from './planning.js';

for (const [name, part] of Object.entries({ ...client, ...planning })) {
  await part();
  console.log(name);
}
