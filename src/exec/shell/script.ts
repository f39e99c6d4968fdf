// The script that stays open in the pod, and the command line that starts it. docs/shells.md explains both.
// It is a constant in POSIX sh, tested under busybox, dash and bash. A caller's text reaches it only as a quoted word.
//
// Descriptor 5 is the stream's stderr, and 8 is a copy of its stdin. A command inherits neither.
// The variables of a command's ancestors start with `kip_`, because assigning to one of the container's would change it.
import { GUARD } from './guard.js';
import { READ } from './operations/read.js';
import { RUN } from './operations/run.js';
import { STOP } from './operations/stop.js';
import { WRITE } from './operations/write.js';

export const SHELL = '/bin/sh';

// `say` writes a report (see reports.ts), and `refuse` ends an operation that has not started. `missing` tells a path
// that does not exist from one in a folder that may not be entered, by looking at the nearest folder that it can see.
// The shell's own stderr is dropped, or it would add "Killed" to a command's. It survives a command's `kill 0`.
const PRELUDE = `
exec 5>&2 8<&0 2>/dev/null
trap '' HUP INT QUIT TERM
kip_name=$1 kip_nl='
'
say() { printf '\\377%s %s\\n' "$kip_key" "$1"; }
refuse() { say "$1"; exit 1; }
missing() {
  until [ -d "$1/" ] || [ "$1" = "\${1%/*}" ]; do set -- "\${1%/*}"; done
  [ -x "$1/" ] && echo not-found || echo permission-denied
}`;

// A ping is answered only if a new stream would find the same shell, working directory and blocking pipes.
// An operation ends with "done" on both outputs, or else with "ended" if other processes may still write to them.
// Then only the end of the stream ends its output. No request follows that, or input that may be left unread.
//
// Before it exits, the shell reads its input until the client closes it. Exiting at once would have the runtime close
// its connection while data is still on its way, which can lose the end of the output, or hang the call.
// A command may have left a pipe non-blocking. Opening it again gives an end that blocks.
const LOOP = `
surroundings() {
  kip_now=
  [ . -ef "$PWD" ] && kip_now=folder
  [ ${SHELL} -ef /proc/self/exe ] && kip_now=$kip_now.shell
  for kip_fd in 1 5; do
    { read -r kip_line; read -r kip_text; } </proc/self/fdinfo/$kip_fd && kip_now=$kip_now$kip_line$kip_text
  done
}
tell() { say "$2" >&$1 || say "$2" >/proc/self/fd/$1 || exit $kip_status; }
say ready >&5
say ready
surroundings
kip_then=$kip_now kip_status=0
while IFS= read -r kip_line; do
  case $kip_line in "$kip_key "*) eval "set -- $kip_line" ;; *) exit ;; esac
  kip_op=$2 kip_end=done kip_last=
  shift 2
  case $kip_op in
    ping) surroundings; [ "$kip_now" = "$kip_then" ] && say 'done 0' && continue; exit ;;
    run) op_run "$@" ;;
    write) (op_write "$@") 2>&5 || kip_last=$? ;;
    *) ("op_$kip_op" "$@") 2>&5 ;;
  esac
  kip_status=\${kip_last:-$?}
  [ $kip_end = ended ] || tell 5 done
  tell 1 "$kip_end $kip_status"
  wait
  [ -z "$kip_last" ] || break
done
cat >/dev/null || cat </proc/self/fd/0 >/dev/null || read -r kip_line
exit $kip_status`;

/** A shell reads its input a byte at a time, so the indentation is dropped. An empty line would end the script. */
const SOURCE = [PRELUDE, STOP, GUARD, RUN, READ, WRITE, LOOP].join('').replace(/\n +/g, '\n');

/** Reads the script from stdin, which keeps it out of `ps` and of the URL. A shell's `read` never reads ahead. */
const LOADER =
  'kip_text=; while read -r kip_line && [ "$kip_line" ]; do kip_text="$kip_text\n$kip_line"; done; eval "$kip_text"';
/** Takes the words for the audit log off the command line, so that a command's `pkill -f` does not find the shell. */
const AUDITED_LOADER = `exec ${SHELL} -c "$0" sh "$1"`;

/** What is sent first. Each request starts with `key`, as does each report, and no command is told it. */
export function scriptFor(key: string): Buffer {
  return Buffer.from(`kip_key=${key}${SOURCE}\n\n`);
}

/** Reads what `scriptFor` made, and resolves with the key. It is for the in-memory cluster. */
export async function readKey(readLine: () => Promise<string | undefined>): Promise<string> {
  const key = (await readLine())?.split('=')[1] ?? '';
  while (await readLine());
  return key;
}

/** `name` marks the shell's processes. `audit` is only there to be read in the API server's audit log. */
export function commandLineOf(name: string, audit?: readonly string[]): string[] {
  return audit ? [SHELL, '-c', AUDITED_LOADER, LOADER, name, ...audit] : [SHELL, '-c', LOADER, 'sh', name];
}

/** Whether `commandLineOf` made this command line. It is for the in-memory cluster. */
export function startsShell(commandLine: readonly string[]): boolean {
  return commandLine[2] === LOADER || commandLine[3] === LOADER;
}
