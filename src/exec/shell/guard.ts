// The part of the script that watches over an operation: it stops one whose time is up or whose connection has closed,
// and finds out whether a command has left processes behind.

/** The search for leftovers takes quadratic time. With more processes than this, a new stream is the quicker way. */
const MAX_SEARCHED = 256;

// `arm` starts a timer for a request's id and seconds. `watch` waits for the client's receipt, which the end of the
// shell's input forestalls if the connection closes. USR1 ends either. They stop the operation several times over, since
// it may not have been started yet, and then evict a shell that is stuck writing to a pipe that nobody reads.
// The timer's two traps leave no moment at which its `sleep` could be orphaned, and it replaces one that is killed.
// After a failed fork, bash waits for its last child once the next command has run. So `disarm` ends both with its first.
const TIMER_AND_WATCHER = `
halt() {
  trap 'over=1' USR1
  for pause in 0.1 0.2 0.5 1; do
    kill_all $1 $kip_name $$ "$kip_timer"
    [ -z "$over" ] && kill -0 $$ && sleep $pause && [ -z "$over" ] || return
  done
  evict
}
timer() {
  trap 'over=1' USR1
  sleep $2 &
  trap 'kill -KILL $!; wait; exit' USR1
  [ -z "$over" ] || kill -KILL $!
  until wait $!; do [ $? -gt 128 ] && [ -z "$over" ] || return; sleep $2 & done
  halt $1
}
aside() { exec >&- 5>&-; unset over TMOUT; }
arm() { [ -z "$2" ] || [ -n "$kip_timer" ] || { { aside; timer $1 $2; } & kip_timer=$!; }; }
watch() { { aside; read -r line <&8 || halt $1; } & kip_watcher=$!; }
disarm() {
  kill -USR1 $1 $kip_timer
  for kip_pid in $kip_timer $kip_watcher; do wait $kip_pid; done
  kip_timer= kip_watcher=
}`;

// `census` lists the processes from before the command, which the other two need.
//
// `alone` succeeds if the command has left no process behind. Whatever it leaves descends from an orphan that is new,
// in the shell's session or a new one. A process that ends during the search may have started another, so the search
// is then repeated. `held` succeeds if a new process has one of the outputs open, and tries the last holder first.
const LEFTOVERS = `
census() { kip_old=" $* " kip_fd=; }
alone() {
  [ -r /proc/self/stat ] || return
  kip_seen=$kip_old
  for kip_pass in 1 2 3 4 5 6 7 8; do
    set -- /proc/[0-9]*
    [ " $* " != "$kip_old" ] || return 0
    [ $# -le ${MAX_SEARCHED} ] || return
    kip_again=
    for kip_pid; do
      among "$kip_seen" $kip_pid && continue
      inspect $kip_pid
      if [ -z "$kip_alive" ]; then kip_again=1
      elif [ $kip_session = $$ ] || ! among "$kip_old" /proc/$kip_session; then orphan && return 1; continue
      fi
      kip_seen="$kip_seen$kip_pid "
    done
    [ -n "$kip_again" ] || return 0
  done
  return 1
}
holds() { [ "$1" -ef /proc/$$/fd/1 ] || [ "$1" -ef /proc/$$/fd/5 ] && ! among "$kip_old" \${1%/fd/*}; }
held() {
  holds "$kip_fd" && return
  for kip_fd in /proc/[0-9]*/fd/*; do holds $kip_fd && return; done
  return 1
}`;

export const GUARD = TIMER_AND_WATCHER + LEFTOVERS;
