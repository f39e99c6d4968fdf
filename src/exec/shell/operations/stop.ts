// The operation that kills what other requests have started. One search serves any number of them.
import type { Request } from '../requests.js';
import { ID_VARIABLE } from './run.js';

/** Where a request's processes are to be found. */
export interface Origin {
  readonly id: string;
  /** The name of its shell. A pid counts only if its process has this name, since another may have taken the number. */
  readonly name: string;
  readonly shellPid: string;
  /** Empty if the request has no timer. */
  readonly timerPid: string;
}

// Arguments: the four fields of each origin.
//
// A process belongs to a request if its parent is the shell, or if its parent or its session's leader belongs. An
// orphan belongs if it is in the shell's session or has the id in its environment. Each is frozen when found, so that
// it cannot start another, and all are killed once a pass finds no more. The search starts no process, so it works at
// the limit on those too. The shell is asked to exit, so that it reaps its children, and is evicted only if it cannot.
export const STOP = `
slurp() { kip_text=; while IFS= read -r kip_line || [ -n "$kip_line" ]; do kip_text=$kip_text$kip_line; kip_line=; done <"$1"; }
inspect() {
  slurp $1/stat
  kip_text=\${kip_text#*) }
  case $kip_text in *') '*) kip_text=\${kip_text##*) } ;; esac
  set -- $kip_text
  kip_alive=\${1#Z} kip_parent=$2 kip_session=$4
  [ "\${18:-1}" -le 1 ] || kip_alive=threads
}
among() { case $1 in *" $2 "*) ;; *) return 1 ;; esac; }
orphan() { case $kip_parent in 0) return 1 ;; 1 | $PPID) ;; *) return 1 ;; esac; }
belongs() {
  inspect /proc/$1
  among "$shells" "$kip_parent" && { ! among "$timers" $1; return; }
  among "$found" "$kip_parent" || among "$found" "$kip_session" && return
  orphan && ! among "$shells" $1 || return
  among "$shells" $kip_session && return
  slurp /proc/$1/environ
  for id in $ids; do case $kip_text in *"${ID_VARIABLE}=$id"*) return 0 ;; esac; done
  return 1
}
kill_all() {
  read -r self more </proc/self/stat || return
  ids= shells=' ' timers=' ' found=' '
  while [ $# -gt 0 ]; do
    slurp /proc/$3/cmdline
    case $kip_text in '') shells="$shells$3 " ;; *"$2"*) shells="$shells$3 " timers="$timers$4 " ;; esac
    ids="$ids $1"
    shift 4
  done
  while [ -n "$more" ]; do
    more=
    for pid in /proc/[0-9]*; do
      pid=\${pid#/proc/}
      ! among " $self$found" $pid && belongs $pid || continue
      kill -STOP $pid
      found="$found$pid " more=1
    done
  done
  kill -USR2 $shells
  kill -KILL $found
  for pid in $shells; do kill -CONT -$pid; done
  await 2000 $found
}
await() {
  tries=$1
  shift
  for pid; do
    while inspect /proc/$pid; [ -n "$kip_alive" ]; do
      sleep 0.01 && : $((tries -= 9))
      [ $((tries -= 1)) -gt 0 ] || return
    done
  done
}
evict() { kill -USR1 $timers; kill -KILL $shells; }
op_stop() {
  kill_all "$@" || return
  await 200 $shells || evict
  return 0
}`;

export function stopRequest(origins: readonly Origin[]): Request {
  return ['stop', ...origins.flatMap(({ id, name, shellPid, timerPid }) => [id, name, shellPid, timerPid])];
}
