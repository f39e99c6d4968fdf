// Rewrites api/. Run it with `npm run api` after a change to the public API that is meant.
import { writeFileSync } from 'node:fs';
import { entryPoints } from './entry-points.js';
import { describeApi, reportPath } from './public-api.js';

for (const entry of entryPoints) writeFileSync(reportPath(entry), describeApi(entry));
