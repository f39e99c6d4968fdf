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
  /** The parent of the request's command. It is empty if the command cannot be sent a signal. */
  readonly keeperPid: string;
}

// Arguments: the id, the name, the shell and the timer of each origin.
//
// `gather` adds to `found` each process that belongs and is not in `spared`. A process belongs if its parent is in
// `parents`, or if its parent or its session's leader has been found. An orphan belongs if it is in one of `sessions`
// or has one of `ids` in its environment. To kill them, each is frozen when found, so that it cannot start another,
// until a pass finds no more. Any other signal leaves them running meanwhile, so the passes are then limited.
// The search starts no process, so it works at the limit on those too.
// The shell is asked to exit, so that it reaps its children, and is evicted only if it cannot.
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
named() { slurp "/proc/$1/cmdline"; case $kip_text in *"$2"*) ;; *) return 1 ;; esac; }
belongs() {
  inspect /proc/$1
  [ -n "$kip_parent" ] || return
  among "$parents$found" $kip_parent || among "$found" "$kip_session" && return
  orphan || return
  among "$sessions" $kip_session && return
  slurp /proc/$1/environ
  for id in $ids; do case $kip_text in *"${ID_VARIABLE}=$id"*) return 0 ;; esac; done
  return 1
}
gather() {
  read -r self more </proc/self/stat || return
  passes=$2
  while [ -n "$more" ] && [ $((passes -= 1)) != -1 ]; do
    more=
    for pid in /proc/[0-9]*; do
      pid=\${pid#/proc/}
      ! among " $self$spared$found" $pid && belongs $pid || continue
      kill -$1 $pid
      found="$found$pid " more=1
    done
  done
  return 0
}
signal_all() {
  if [ $1 = KILL ]; then kill -STOP $found; gather STOP -1; else gather 0 4; fi
  kill -$1 $found
} 2>/dev/null
kill_all() {
  ids= shells=' ' timers=' ' found=' '
  while [ $# -gt 0 ]; do
    named $3 $2 && timers="$timers$4 " kip_text=
    [ -n "$kip_text" ] || shells="$shells$3 "
    ids="$ids $1"
    shift 4
  done
  parents=$shells sessions=$shells spared=$shells$timers
  gather STOP -1 || return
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
stop_all() {
  kill_all "$@" || return
  await 200 $shells || evict
  return 0
}
op_stop() { (stop_all "$@"); kip_status=$?; }`;

export function stopRequest(origins: readonly Origin[]): Request {
  return ['stop', ...origins.flatMap(({ id, name, shellPid, timerPid }) => [id, name, shellPid, timerPid])];
}
