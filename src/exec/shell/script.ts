// The script that stays open in the pod, and the command line that starts it. See docs/internals/shells.md.
// It is a constant in POSIX sh, tested under busybox, dash and bash. A caller's text reaches it only as a quoted word.
//
// Descriptor 5 is the stream's stderr, and 8 is a copy of its stdin. A command inherits neither.
// The script holds what running and stopping a command need. Any other operation is loaded at its first use.
// The variables of a command's ancestors start with `kip_`, because assigning to one of the container's would change it.
import { GUARD } from './guard.js';
import { LAUNCH } from './operations/run.js';
import { STOP } from './operations/stop.js';

export const SHELL = '/bin/sh';

// `say` writes a report (see reports.ts), and `refuse` ends an operation that has not started. `missing` tells a path
// that does not exist from one in a folder that may not be entered, by looking at the nearest folder that it can see.
// The shell's own stderr is dropped, or it would add "Killed" to a command's. It survives a command's `kill 0`.
const PRELUDE = `
exec 5>&2 8<&0 2>/dev/null
trap '' HUP INT QUIT TERM
kip_name=$1 kip_timer= kip_watcher= kip_status= kip_code= kip_last= kip_keeper= kip_nl='
'
say() { printf '\\377%s %s\\n' "$kip_key" "$1"; }
refuse() { say "$1"; exit 1; }
need() { for kip_tool; do command -v $kip_tool >/dev/null || refuse no-$kip_tool; done; }
missing() {
  until [ -d "$1/" ] || [ "$1" = "\${1%/*}" ]; do set -- "\${1%/*}"; done
  [ -x "$1/" ] && echo not-found || echo permission-denied
}`;

// A ping is answered only if a new stream would find the same shell, working directory and blocking pipes.
// An operation leaves its exit code in `kip_status`, unless it has reported that itself.
// It ends with "done" on both outputs, or else with "ended" if other processes may still write to them.
// Then only the end of the stream ends its output. No request follows that, or input that may be left unread.
//
// Before it exits, the shell reads its input until the client closes it. Exiting at once would have the runtime close
// its connection while data is still on its way, which can lose the end of the output, or hang the call.
// A command may have left a pipe non-blocking. Opening it again gives an end that blocks.
// A fork that fails ends the shell, and `leave` then reports the result that it has. USR2 ends it with no report.
const LOOP = `
surroundings() {
  kip_now=
  [ . -ef "$PWD" ] && kip_now=folder
  [ ${SHELL} -ef /proc/self/exe ] && kip_now=$kip_now.shell
  for kip_fd in 1 5; do
    { read -r kip_line; read -r kip_text; } </proc/self/fdinfo/$kip_fd && kip_now=$kip_now$kip_line$kip_text
  done
}
tell() { say "$2" >&$1 || say "$2" >/proc/self/fd/$1; }
next() {
  kip_line=
  until [ -n "$kip_line" ]; do IFS= read -r kip_line || exit $kip_code; done
  case $kip_line in "$kip_key "*) ;; *) exit ;; esac
}
conclude() {
  kip_code=$kip_status kip_status=
  { [ $kip_end = ended ] || tell 5 done; } && tell 1 "$kip_end $kip_code" || exit $kip_code
}
perform() {
  kip_op=$2 kip_end=done
  shift 2
  case $kip_op in
    ping) surroundings; [ "$kip_now" = "$kip_then" ] && say 'done 0' || exit; arm "$@"; return ;;
    load) eval "$1"; return ;;
  esac
  op_$kip_op "$@"
  [ -z "$kip_status" ] || conclude
  disarm
}
leave() {
  disarm $kip_watcher
  [ -n "$kip_status" ] && tell 1 "ended $kip_status" || return 0
  while read -r kip_line; do :; done
  exit $kip_status
}
serve() {
  kip_key=$1
  trap leave EXIT
  trap 'kip_status=; exit 137' USR2
  say ready >&5
  say ready
  surroundings
  kip_then=$kip_now
  perform "$@"
  while [ -z "$kip_last" ]; do next; eval "perform $kip_line"; done
  [ $kip_last = unread ] && { cat >/dev/null || cat </proc/self/fd/0 >/dev/null; }
  while read -r kip_line; do :; done
  exit $kip_code
}`;

/** Joins pieces of script, without their indentation. */
export function compact(source: readonly string[]): string {
  return source.join('').replace(/\n +/g, '\n');
}

const SOURCE = compact([PRELUDE, STOP, GUARD, LAUNCH, LOOP]);
const [OPENING, CLOSING] = ['{ serve ', '; }'];

/**
 * The script with its first request, of which a shell runs all or nothing. It goes to stdin, which keeps it out of `ps`
 * and of the URL. A shell reads a script ahead, so nothing may follow until the shell has said that it is ready.
 */
export function scriptFor(requestLine: string, source: readonly string[] = []): string {
  return `${SOURCE}${compact(source)}\n${OPENING}${requestLine}${CLOSING}`;
}

/** The inverse of `scriptFor`, for the in-memory cluster. It resolves with `undefined` if the input ends first. */
export async function readScript(readLine: () => Promise<string | undefined>): Promise<string | undefined> {
  let line = await readLine();
  while (line !== undefined && !line.startsWith(OPENING)) line = await readLine();
  return line?.slice(OPENING.length, -CLOSING.length);
}

/** Takes the words for the audit log off the command line, so that a command's `pkill -f` does not find the shell. */
const FORGET = `exec ${SHELL} -s "$0"`;

/** `name` marks the shell's processes. `audit` is only there to be read in the API server's audit log. */
export function commandLineOf(name: string, audit?: readonly string[]): string[] {
  return audit ? [SHELL, '-c', FORGET, name, ...audit] : [SHELL, '-s', name];
}

/** Whether `commandLineOf` made this command line. It is for the in-memory cluster. */
export function startsShell([program, flag, script]: readonly string[]): boolean {
  return program === SHELL && (flag === '-s' || script === FORGET);
}
