// The part of the script that watches over a command: it stops one whose time is up or whose connection has closed,
// and finds out whether the command has left processes behind.

// `arm` takes the request's id, kind of input and seconds. It starts a timer, and a watcher for the end of the shell's
// input unless that is the command's. Either goes on stopping the command until `disarm`, since it may not exist yet.
// The timer's two traps leave no moment at which its `sleep` could be orphaned.
const ARM = `
halt() {
  trap 'over=1' USR1
  while op_stop $1 $kip_name $$ "$kip_timer"; [ -z "$over" ] && kill -0 $$; do sleep 0.1; done
}
timer() {
  trap 'over=1' USR1
  sleep $2 &
  trap 'kill -KILL $!; wait; exit' USR1
  [ -z "$over" ] || kill -KILL $!
  wait $! && halt $1
}
arm() {
  kip_timer= kip_watcher=
  [ -z "$3" ] || { { exec >&- 5>&-; over=; timer $1 $3; } & kip_timer=$!; }
  [ $2 = stream ] || { { exec >&- 5>&-; over=; read -r line <&8 || halt $1; } & kip_watcher=$!; }
}
disarm() { kill -USR1 $kip_timer $kip_watcher; }`;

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

export const GUARD = ARM + LEFTOVERS;
