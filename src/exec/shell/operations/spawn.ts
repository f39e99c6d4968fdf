// The operations that run a command while its input comes, and that send it a signal.
import { query, type Operation } from '../operation.js';

/** The signals that every shell knows by name, with their numbers on Linux. */
// prettier-ignore
export const SIGNAL_NUMBERS: Readonly<Record<string, number>> = {
  SIGHUP: 1, SIGINT: 2, SIGQUIT: 3, SIGILL: 4, SIGTRAP: 5, SIGABRT: 6, SIGBUS: 7, SIGFPE: 8, SIGKILL: 9, SIGUSR1: 10,
  SIGSEGV: 11, SIGUSR2: 12, SIGPIPE: 13, SIGALRM: 14, SIGTERM: 15, SIGCHLD: 17, SIGCONT: 18, SIGSTOP: 19, SIGTSTP: 20,
  SIGTTIN: 21, SIGTTOU: 22, SIGURG: 23, SIGXCPU: 24, SIGXFSZ: 25, SIGVTALRM: 26, SIGPROF: 27, SIGWINCH: 28, SIGSYS: 31,
};

/** The frame that closes the command's input. */
export const LAST_FRAME = Buffer.from('0\n');

export function frameOf(data: Uint8Array): Buffer {
  return Buffer.concat([Buffer.from(`${data.length}\n`), data]);
}

// The arguments are those of `run`, with nothing as the second and the fourth.
//
// The input comes in frames, each a line with a size and then that many bytes. So the shell's own stdin stays open
// when the command's is closed, and its end still shows that the connection has broken. The receipt ends the frames.
// It is sent only after the result, so the command's parent reports that itself, and then discards what is unread.
// If that parent cannot go on, it takes the shell with it, or nothing would ever be reported.
const SOURCE = `
relay() {
  exec 5>&-
  while read -r size; do
    case $size in
      '') return ;;
      0) exec >/dev/null ;;
      *[!0-9]*) break ;;
      *) dd bs=$size count=1 iflag=fullblock ;;
    esac
  done
  halt $1
}
keep() {
  trap 'kill -KILL -$$' EXIT
  read -r kip_keeper kip_text </proc/self/stat
  census /proc/[0-9]*
  (need cat dd; launch "$@")
  settle $?
  conclude
  trap - EXIT
  cat >/dev/null
  exit $kip_code
}
op_spawn() {
  arm $1 $3
  relay $1 | keep "$@"
  kip_code=$?
}`;

export const SPAWN: Operation = { name: 'spawn', kind: 'command', source: [SOURCE] };

// Arguments: the id, the signal's name without "SIG", and the five fields of the command's origin.
// Once the command's parent is gone, the shell may be serving another request, so only the id counts.
export const SIGNAL = query(
  'signal',
  [],
  `
  say "started $$ "
  ids=$3 parents=' ' sessions=' ' spared=" $5 $6 " found=' '
  named $7 $4 && parents=" $7 " sessions=" $5 "
  signal_all $2
  exit 0`,
);
