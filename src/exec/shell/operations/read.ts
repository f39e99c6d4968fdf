// The operation that reads a file.
import { anchored, type Request } from '../requests.js';

// Arguments: the id and the path.
export const READ = `
op_read() {
  [ -e "$2" ] || refuse "$(missing "$2")"
  [ -f "$2" ] || refuse not-a-file
  [ -r "$2" ] || refuse permission-denied
  say "started $$ "
  exec cat "$2"
}`;

export function readRequest(id: string, path: string): Request {
  return ['read', id, anchored(path)];
}
