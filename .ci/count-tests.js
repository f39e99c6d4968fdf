// Prints "PASSED FAILED" for a Vitest JSON report. A test that was skipped has not passed, so it counts as failed.
import { readFileSync } from 'node:fs';

// The file is still empty if Vitest never got as far as writing it.
const { testResults = [] } = JSON.parse(readFileSync(process.argv[2], 'utf8') || '{}');

let passed = 0;
let failed = 0;
for (const { name, status, assertionResults: tests } of testResults) {
  const others = tests.filter((test) => test.status !== 'passed');
  for (const test of others) console.error(`${test.status}: ${name}: ${test.fullName}`);
  passed += tests.length - others.length;
  // A file can fail outside its tests: at import, or in a hook.
  failed += others.length || (status === 'passed' ? 0 : 1);
}
console.log(`${passed} ${failed}`);
