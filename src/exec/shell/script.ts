// The script that stays open in the pod, and the command line that starts it. docs/shells.md explains both.
// It is a constant in POSIX sh, tested under busybox, dash and bash. A caller's text reaches it only as a quoted word.
//
// Descriptors 4 and 5 are the stream's stdout and stderr, and 8 is its stdin. A command inherits none of them.
// The variables of a command's ancestors start with `kip_`, because assigning to one of the container's would change it.
import { READ } from './operations/read.js';
import { RUN } from './operations/run.js';
import { STOP } from './operations/stop.js';
import { WRITE } from './operations/write.js';

export const SHELL = '/bin/sh';

// `say` writes a report (see reports.ts), and `refuse` ends an operation that has not started. `missing` tells a path
// that does not exist from one in a folder that may not be entered, by looking at the nearest folder that it can see.
// The shell's own stderr is dropped, or it would add "Killed" to a command's. It survives a command's `kill 0`.
const PRELUDE = `
exec 4>&1 5>&2 8<&0 2>/dev/null
trap '' HUP INT QUIT TERM
kip_name=$1 kip_seen= kip_nl='
'
report() { printf '\\377%s %s\\n' "$kip_key" "$1"; }
say() { report "$1" >&4; }
both() { report "$1" >&5; say "$1"; }
refuse() { say "$1"; exit 1; }
missing() {
  until [ -d "$1/" ] || [ "$1" = "\${1%/*}" ]; do set -- "\${1%/*}"; done
  [ -x "$1/" ] && echo not-found || echo permission-denied
}`;

// The worker serves requests until one runs a command. Its stdout and descriptor 7 lead to the two relays, and 6 leads
// to the guard. A ping is answered through the relays, and only if a new stream would find the same shell and folder.
// A write that failed may have left data unread, so no request may follow it.
// When a container is killed, its command can die just before the shell does. The pause lets that show.
const WORKER = `
surroundings() {
  kip_now=
  [ . -ef "$PWD" ] && kip_now=folder
  [ ${SHELL} -ef /proc/self/exe ] && kip_now=$kip_now.shell
}
work() {
  read -r kip_worker kip_line </proc/self/stat
  while IFS= read -r kip_line; do
    case $kip_line in "$kip_key "*) eval "set -- $kip_line" ;; *) return ;; esac
    kip_op=$2
    shift 2
    if [ $kip_op = ping ]; then
      surroundings
      [ "$kip_now" = "$kip_then" ] && kill -0 $$ && echo >&6 || return
      report done >&7; report done
      continue
    fi
    if [ $kip_op = run ]; then op_run "$@"; else ("op_$kip_op" "$@") >&4 2>&5; fi
    kip_status=$?
    [ $kip_status != 137 ] || sleep 0.05
    say "ended $kip_status" || report "ended $kip_status" >/proc/self/fd/4
    [ $kip_op != run ] || return $kip_status
    both done
    case $kip_op$kip_status in write[!0]*) return ;; esac
  done
}`;

// The guard stops a command whose time is up or whose connection has closed, and reports when its output has closed,
// which is when nothing holds descriptor 6 any more. It fails if the shell can take no further request.
const GUARD = `
guard() {
  id=
  until [ -n "$id" ]; do read -r id worker input seconds || return; done
  timer= watcher=
  [ $input = stream ] || { { read -r line <&8; trap '' USR1; halt; } & watcher=$!; }
  [ -z "$seconds" ] || { sleep $seconds & timer=$!; }
  { read -r line <&3; kill -USR1 $timer $watcher; both done; } &
  [ -n "$timer" ] && wait $timer && halt
  wait
  [ $input != stream ]
}
halt() { op_stop $id $kip_name $$ $worker; }`;

// Each round has a new worker, a new guard and new pipes, all made before its request comes.
// A process that a command leaves in the shell's session would get a later command's signals, so it ends the rounds.
//
// The shell then reads its input until the client closes it. Exiting at once would have the runtime close its connection
// while data is still on its way, which can lose the end of the output, or hang the call if input is left unread.
// A command may have left that input non-blocking. Opening it again gives an end that blocks.
//
// With no `cat` there are no relays, so the shell serves one request and the end of the stream ends its output.
const ROUNDS = `
alone() {
  for kip_pid; do
    case $kip_seen in '' | *" $kip_pid "*) continue ;; esac
    inspect "\${kip_pid#/proc/}"
    [ "$kip_session" != $$ ] || [ $kip_state = Z ] || return
  done
  kip_seen=" $* "
}
if ! command -v cat >/dev/null; then
  both 'ready once'
  work 7>&5
  set -- $?
  read -r kip_line
  exit $1
fi
both ready
surroundings
kip_then=$kip_now
while alone /proc/[0-9]*; do
  { { work 7>&1 >&3 | cat >&5 || say spent; } 3>&1 | cat >&4 || say spent; } 6>&1 | guard 3<&0 || break
done
say spent
cat >/dev/null || cat </proc/self/fd/0 >/dev/null`;

/** A shell reads its input a byte at a time, so the indentation is dropped. An empty line would end the script. */
const SOURCE = [PRELUDE, RUN, READ, WRITE, STOP, WORKER, GUARD, ROUNDS].join('').replace(/\n +/g, '\n');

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
