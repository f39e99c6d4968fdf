// The operation that reads a file.
import { query } from '../operation.js';

// Arguments: the id and the path.
export const READ = query(
  'read',
  [],
  `
  [ -e "$2" ] || refuse "$(missing "$2")"
  [ -f "$2" ] || refuse not-a-file
  [ -r "$2" ] || refuse permission-denied
  say "started $$ "
  exec cat "$2"`,
);
