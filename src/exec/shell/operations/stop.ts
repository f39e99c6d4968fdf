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
// it cannot start another, and all are killed once a pass finds no more. The shell and its timer are left to end in
// order, so that they reap their children. The search starts no process, so it works at the limit on those too.
export const STOP = `
slurp() { kip_text=; while IFS= read -r kip_line || [ -n "$kip_line" ]; do kip_text=$kip_text$kip_line; kip_line=; done <"$1"; }
inspect() {
  slurp $1/stat
  kip_text=\${kip_text#*) }
  case $kip_text in *') '*) kip_text=\${kip_text##*) } ;; esac
  set -- $kip_text
  kip_state=$1 kip_parent=$2 kip_session=$4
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
op_stop() {
  exec 2>/dev/null
  read -r self more </proc/self/stat || return
  ids= shells=' ' timers=' ' found=' ' tries=0
  while [ $# -gt 0 ]; do
    slurp /proc/$3/cmdline
    case $kip_text in '' | *"$2"*) shells="$shells$3 " ;; esac
    ids="$ids $1" timers="$timers$4 "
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
  for pid in $found; do kill -KILL $pid; done
  for pid in $shells; do kill -CONT -$pid; done
  for pid in $found; do
    while inspect /proc/$pid; [ "\${kip_state:-Z}" != Z ]; do
      sleep 0.01 && : $((tries += 9))
      [ $((tries += 1)) -le 2000 ] || return
    done
  done
}`;

export function stopRequest(origins: readonly Origin[]): Request {
  return ['stop', ...origins.flatMap(({ id, name, shellPid, timerPid }) => [id, name, shellPid, timerPid])];
}
