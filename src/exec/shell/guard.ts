// The part of the script that watches over a command: it stops one whose time is up or whose connection has closed,
// and finds out whether the command has left processes behind.

// `arm` starts a timer for a request's id and seconds, and `watch` waits for the end of the shell's input. Each is ended
// by USR1. They stop the command several times over, since it may not have been started yet.
// The timer's two traps leave no moment at which its `sleep` could be orphaned.
const TIMER_AND_WATCHER = `
halt() {
  trap 'over=1' USR1
  for pause in 0.1 0.2 0.5 1 2 0; do
    op_stop $1 $kip_name $$ "$kip_timer"
    [ -z "$over" ] && kill -0 $$ && sleep $pause || return
  done
}
timer() {
  trap 'over=1' USR1
  sleep $2 &
  trap 'kill -KILL $!; wait; exit' USR1
  [ -z "$over" ] || kill -KILL $!
  wait $! && halt $1
}
arm() { [ -z "$2" ] || [ -n "$kip_timer" ] || { { exec >&- 5>&-; over=; timer $1 $2; } & kip_timer=$!; }; }
disarm() { [ -z "$kip_timer" ] || kill -USR1 $kip_timer; kip_timer=; wait; }
watch() { { exec >&- 5>&-; over=; read -r line <&8 || halt $1; } & kip_watcher=$!; }`;

// Both need `kip_old`, which lists the processes from before the command.
//
// `alone` succeeds if the command has left no process behind. Whatever it leaves descends from an orphan that is new,
// in the shell's session or a new one. A process that ends during the search may have started another, so the search
// is then repeated. `held` succeeds if a new process has one of the outputs open.
const LEFTOVERS = `
alone() {
  [ -r /proc/self/stat ] || return
  kip_seen="$kip_old/proc/$kip_timer /proc/$kip_watcher "
  for kip_pass in 1 2 3 4 5 6 7 8; do
    kip_again=
    for kip_pid in /proc/[0-9]*; do
      among "$kip_seen" $kip_pid && continue
      inspect $kip_pid
      if [ "\${kip_state:-Z}" = Z ]; then kip_again=1
      elif [ $kip_session = $$ ] || ! among "$kip_old" /proc/$kip_session; then orphan && return 1; continue
      fi
      kip_seen="$kip_seen$kip_pid "
    done
    [ -n "$kip_again" ] || return 0
  done
  return 1
}
held() {
  for kip_pid in /proc/[0-9]*; do
    among "$kip_old" $kip_pid || for kip_fd in $kip_pid/fd/*; do
      [ $kip_fd -ef /proc/$$/fd/1 ] || [ $kip_fd -ef /proc/$$/fd/5 ] && return
    done
  done
  return 1
}`;

export const GUARD = TIMER_AND_WATCHER + LEFTOVERS;
