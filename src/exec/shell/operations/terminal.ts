// The operations that run a command on a terminal, and that wait for its new size.
import { query, type Operation } from '../operation.js';
import { SHELL } from '../script.js';

/** What a new terminal does to its input. It is switched off while the script and the request come. */
const MODES = ['icanon', 'echo', 'isig', 'ixon', 'icrnl', 'iexten'];
const QUIET = `stty ${MODES.map((mode) => `-${mode}`).join(' ')}`;

// The request's id is printed once the script may be sent. The shell starts with neither output on the terminal,
// or it would take itself for interactive. Busybox does so even if it is told not to.
const BOOT = `${QUIET} && echo "$1" && exec ${SHELL} -s "$0" "$1" 3>&1 >/dev/null 2>&1`;
/** Comes before the script. */
export const RESTORE_OUTPUT = 'exec >&3 3>&-\n';

/** `name` marks the shell's processes, as does `id` for the guard. */
export function terminalCommandLine(name: string, id: string, audit: readonly string[] = []): string[] {
  return [SHELL, '-c', BOOT, name, id, ...audit];
}

/** The id in a command line that `terminalCommandLine` made. It is for the in-memory cluster. */
export function terminalIdOf([, , script, , id]: readonly string[]): string | undefined {
  return script === BOOT ? id : undefined;
}

// The arguments are those of `run`, with the rows as the second and the columns as the fourth.
// Afterwards the terminal is made quiet again, so that nothing typed can drop the report or end the shell before it.
// That also undoes Ctrl-S. An interactive shell that was killed has kept the foreground, which is why SIGTTOU is ignored.
const ON_TERMINAL = `
op_terminal() {
  arm $1 $3
  stty ${MODES.join(' ')} rows $2 cols $4
  kip_keeper=$$ kip_last=terminal
  (launch "$@") 5>&1
  kip_status=$?
  (ids=$1 parents=" $$ " sessions=" $$ " spared=" $$ $kip_timer " found=' '; signal_all KILL; await 2000 $found)
  (trap '' TTOU; ${QUIET} -opost)
}`;

export const TERMINAL: Operation = { name: 'terminal', kind: 'command', source: [ON_TERMINAL] };

// Arguments: the id, the terminal's shell, and the size as `stty` prints it. It gives up after about half a second.
export const AWAIT_SIZE = query(
  'size',
  [],
  `
  say "started $$ "
  for pause in 0.01 0.01 0.02 0.05 0.1 0.1 0.2; do
    size=$(stty size </proc/$2/fd/0) && [ "$size" != "$3" ] && sleep $pause || break
  done`,
);
