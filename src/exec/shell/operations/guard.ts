// The operation that waits in one shell, in order to kill another when the connection of both breaks.
import type { Operation } from '../operation.js';

/** The line that releases a guard with nothing killed. */
export const SPARE = 'spare';

// Arguments: the id, the id of the guarded request, a word in the command line of its shell, and a tool or nothing.
// It waits for a line or the end of its input.
const SOURCE = `
guard() {
  need $4
  say "started $$ "
  read -r line
  [ "$line" != ${SPARE} ] || return 0
  request=$2 word=$3
  set --
  for pid in /proc/[0-9]*; do named \${pid#/proc/} $word && set -- "$@" $request $word \${pid#/proc/} ''; done
  [ $# = 0 ] || stop_all "$@"
}
op_guard() { (guard "$@"); kip_status=$?; }`;

export const GUARD: Operation = { name: 'guard', kind: 'query', source: [SOURCE] };
