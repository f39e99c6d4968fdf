// The operation that runs a command, and what the other operations that start one share with it.
import type { Operation } from '../operation.js';
import { anchored, type Request } from '../requests.js';

/** Holds a command's id. Children inherit it, which is how they are found once they have left their parent. */
export const ID_VARIABLE = 'KUBE_IDLE_POOL_EXEC';
/** The most input that travels inside the request. A shell takes about 0.5 ms to read 1 kB of that. */
export const MAX_INLINE_BYTES = 16_384;

export interface Command {
  readonly argv: readonly string[];
  readonly env: Readonly<Record<string, string>>;
  readonly cwd: string | undefined;
}

/** The input itself, or `stream` if it follows the request and ends with the shell's own. */
export type RunInput = Buffer | 'stream' | undefined;

// Arguments: the id, the kind of input, the seconds after which the pod stops the command, the input as a format for
// `printf`, the working directory, the program, "=" and the caller's PATH, and then the command line. Those that do
// not apply are empty. Every operation that starts a command has these, with a second and a fourth of its own.
//
// The client is told by the process that becomes the command, so a request to stop it finds it.
// When a container is killed, its command can die just before the shell does. The pause lets that show.
// The call lasts for as long as a child has the output open, and so does its guard.
export const LAUNCH = `
locate() {
  case $1 in
    */*) [ -f "$1" ] && [ -x "$1" ] && return; [ -e "$1" ] && refuse permission-denied; refuse "$(missing "$1")" ;;
  esac
  kip_rest=\${2:-=$PATH}:
  kip_rest=\${kip_rest#=}
  while [ -n "$kip_rest" ]; do
    kip_dir=\${kip_rest%%:*} kip_rest=\${kip_rest#*:}
    [ -f "\${kip_dir:-.}/$1" ] && [ -x "\${kip_dir:-.}/$1" ] && return
  done
  refuse not-found
}
enter() {
  [ -z "$5" ] || [ -d "$5" ] || refuse "cwd-$(missing "$5")"
  [ -z "$5" ] || cd -P "$5" || refuse cwd-permission-denied
  locate "$6" "$7"
}
become() {
  export ${ID_VARIABLE}=$1
  shift 7
  hash -r
  exec "$@" 2>&5 5>&- 8<&-
}
launch() {
  enter "$@"
  trap - HUP INT QUIT TERM
  say "started $$ $kip_timer\${kip_keeper:+ $kip_keeper}"
  become "$@"
}
settle() {
  kip_status=$1
  alone || kip_end=ended kip_last=\${kip_last:-leftovers}
  [ $kip_status != 137 ] || sleep 0.05
  set -- 0.01
  while [ $kip_end = ended ] && held && sleep $1; do set -- 0.05; done
}
op_run() {
  arm $1 $3
  if [ $2 = stream ]; then kip_last=unread; else watch $1; fi
  census /proc/[0-9]*
  case $2 in
    none) (launch "$@") </dev/null ;;
    stream) (launch "$@") ;;
    *) printf "$4" | launch "$@" ;;
  esac
  settle $?
}`;

export const RUN: Operation = { name: 'run', kind: 'command', source: [] };

/** `env` would take a program with `=` in its name for a variable, so such a program is started through this. */
const TRAMPOLINE = ['/bin/sh', '-c', 'exec "$0" "$@"'];
/** The pod's limit is the later one, so that a caller who is still there is the one to find that the time is up. */
const POD_MARGIN_SECONDS = 1;

/** Escapes what a format or a line cannot hold, and a dash, which would make it an option. */
export function toFormat(data: Buffer): string {
  const escape = (byte: string): string => `\\${byte.charCodeAt(0).toString(8).padStart(3, '0')}`;
  return data.toString('latin1').replace(/[^ -~]|[%\\]|^-/g, escape);
}

export function fromFormat(format: string): Buffer {
  const unescape = (_: string, octal: string): string => String.fromCharCode(parseInt(octal, 8));
  return Buffer.from(format.replace(/\\(\d{3})/g, unescape), 'latin1');
}

export function secondsOf(timeoutMs: number): string {
  return timeoutMs === Infinity ? '' : String(Math.ceil(timeoutMs / 1000) + POD_MARGIN_SECONDS);
}

/** The ping before a command starts the command's timer, which then costs no time once the request has come. */
export function pingBeforeRun(id: string, timeoutMs: number): Request {
  return ['ping', id, secondsOf(timeoutMs)];
}

/** The arguments from the fifth on. */
export function wordsOf(id: string, { argv, env, cwd }: Command): string[] {
  const program = argv[0] ?? '';
  const variables = Object.entries(env).map(([name, value]) => `${name}=${value}`);
  // `env` takes names that a shell would not, and keeps variables such as IFS away from the script.
  // It also starts a program with a leading dash, which bash's `exec` would take for an option.
  const launcher =
    variables.length > 0 || program.startsWith('-')
      ? ['env', '--', `${ID_VARIABLE}=${id}`, ...variables, ...(program.includes('=') ? TRAMPOLINE : [])]
      : [];
  return [
    cwd === undefined ? '' : anchored(cwd),
    program.includes('/') ? anchored(program) : program,
    env.PATH === undefined ? '' : `=${env.PATH}`,
    ...launcher,
    ...argv,
  ];
}

export function runRequest(id: string, command: Command & { input: RunInput }, timeoutMs: number): Request {
  const { input } = command;
  const [kind, format] = Buffer.isBuffer(input) ? ['inline', toFormat(input)] : [input ?? 'none', ''];
  return [RUN.name, id, kind, secondsOf(timeoutMs), format, ...wordsOf(id, command)];
}

/** The inverse of `wordsOf` and `secondsOf`, for the in-memory cluster. */
export function parseCommand(request: Request): Command & { timeoutMs: number } {
  const [, id, , seconds, , cwd, program = '', , ...argv] = request;
  const variables: [string, string][] = [];
  if (argv[2] === `${ID_VARIABLE}=${id}`) {
    argv.splice(0, 3);
    while (argv[0]?.includes('=')) {
      const [name = '', ...value] = argv.shift()!.split('=');
      variables.push([name, value.join('=')]);
    }
    if (program.includes('=')) argv.splice(0, TRAMPOLINE.length);
  }
  const timeoutMs = seconds ? Number(seconds) * 1000 : Infinity;
  return { argv, env: Object.fromEntries(variables), cwd: cwd || undefined, timeoutMs };
}

/** The inverse of `runRequest`, for the in-memory cluster. */
export function parseRunRequest(request: Request): Command & { input: RunInput; timeoutMs: number } {
  const [, , kind, , format = ''] = request;
  const input = kind === 'inline' ? fromFormat(format) : kind === 'stream' ? kind : undefined;
  return { ...parseCommand(request), input };
}
