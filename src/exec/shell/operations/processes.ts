// The operations on processes that outlive their call. What they keep in the pod is a stored format, which
// docs/internals/processes.md describes. The argument after the id is always the container's name, a slash, and the
// process's name.
import { query, type Operation } from '../operation.js';

/** A log starts a new file once its last has this size. It keeps two. */
export const SEGMENT_BYTES = 4 * 2 ** 20;
const COPY = { blockBytes: 16_384, blocks: 64 };
export const MAX_LOG_BYTES = 2 * (SEGMENT_BYTES + COPY.blockBytes * COPY.blocks);
export const DEFAULT_GRACE_MS = 5_000;
export const RUNNING = 'running';

/** The exit code of `claim` for a name that is running. */
const TAKEN = 9;
const HOMES = '/tmp /dev/shm';
const HOME_NAME = '.kube-idle-pool-processes-';

// `look` reads the record of one run, by default the latest. Its exit code counts only if it was read after the
// supervisor had ended, which it does once the log is complete.
const RECORDS = `
find_folder() {
  for kip_home in ${HOMES}; do
    kip_home=$kip_home/${HOME_NAME}\${1%/*}
    kip_folder=$kip_home/\${1#*/}
    [ -d $kip_home ] && return
  done
}
recall() {
  [ -f "$kip_folder/$kip_run" ] || return
  { read -r kip_state kip_supervisor kip_group kip_shell kip_id kip_since kip_text || return; read -r kip_child kip_text; } <"$kip_folder/$kip_run"
  [ -n "$kip_since" ]
}
look() {
  kip_run=\${1:-0}
  [ -n "$1" ] || for kip_file in "$kip_folder"/*; do
    kip_file=\${kip_file##*/}
    case $kip_file in *[!0-9]*) ;; *) [ $kip_file -le $kip_run ] || kip_run=$kip_file ;; esac
  done
  recall || return
  if named "$kip_supervisor" "$kip_shell"; then kip_state=${RUNNING}; else recall; fi
} 2>/dev/null
expect_process() { find_folder $1 && look $2 || refuse not-found; say "started $$ "; }
look_again() { look $kip_run || { echo 'its record: No such file or directory' >&2; exit 1; }; }`;

// The supervisor is spared, and with it the log, so that the process's last words are kept.
const TERMINATE = `
terminate() {
  ids=$kip_id parents=' ' sessions=' ' spared=" $kip_supervisor " found=' '
  named "$kip_supervisor" "$kip_shell" && sessions=" $kip_group "
  named "$kip_child" "$kip_shell" && parents=" $kip_child "
  signal_all TERM
  kill -CONT $found
  await $1 $found
  signal_all KILL
  await 2000 $found
} 2>/dev/null`;

// `dd` passes on each read at once, and ends after a bounded amount. What a full disk does not take is lost. If the log
// cannot be opened any more, the rest is discarded, so that the process runs on.
const LOG = `
log() {
  export LC_ALL=C
  older=none newer=0
  while :; do
    counts=$(dd bs=${COPY.blockBytes} count=${COPY.blocks} 2>&1 >>$1.$newer)
    case $?:$counts in 0:0+0*) return ;; 137:* | *'records in'*) ;; *) exec cat ;; esac
    size=$(stat -c %s $1.$newer) && [ $size -ge ${SEGMENT_BYTES} ] || continue
    rm -f $1.$older
    older=$newer newer=$((newer + size))
    true >>$1.$newer
  done
}`;

// A link gives a run its number, so of two starts at once only one succeeds.
const CLAIM = `
claim() {
  export LC_ALL=C
  find_folder $2 || for kip_home in ${HOMES}; do mkdir -p $kip_home/${HOME_NAME}\${2%/*} 2>/dev/null && break; done
  find_folder $2 || { echo "neither of ${HOMES} can be written to: Permission denied" >&2; exit 1; }
  look && [ "$kip_state" = ${RUNNING} ] && exit ${TAKEN}
  record=$kip_folder/$((kip_run + 1)) old=$kip_folder/$((kip_run - 1))
  draft=$kip_folder/.$1
  trap 'rm -f $draft' EXIT
  mkdir -p $kip_folder && echo "137 $3 $$ $kip_name $1 $4" | cat >$draft && true >>$record.0 || exit 1
  ln $draft $record || { [ -e $record ] && exit ${TAKEN}; exit 1; }
  rm -f $old $old.*
  echo $record
}`;

/** What a command may send to its whole group, beside the signals that the shell ignores anyway. */
const GROUP_SIGNALS = 'USR1 USR2 PIPE ALRM';

// The arguments are those of `run`, with the process as the second and the time as the fourth.
//
// A shell has what it starts in the background ignore SIGINT and SIGQUIT. So the supervisor is started in the
// foreground, and its parent is killed once the command is there. It stays in the shell's session, so the shell serves
// no other request, whose stop would kill it. Once the time is up, the log does not wait for long for a process that
// could not be found.
const SUPERVISE = `
supervise() {
  need cat dd ln mkdir rm sleep stat
  enter "$@"
  read -r kip_supervisor kip_text </proc/self/stat
  kip_record=$(claim $1 $2 $kip_supervisor $4) || { [ $? = ${TAKEN} ] && refuse already-running; exit 1; }
  say "started $$ "
  exec >/dev/null 2>&1 5>&- 8<&-
  halt() {
    trap 'over=1' USR1
    kip_folder=\${kip_record%/*}
    look \${kip_record##*/}
    kip_id=$1
    terminate ${DEFAULT_GRACE_MS}
    for pause in 0.01 0.1 0.4 0.5 1; do [ -z "$over" ] || return; sleep $pause; done
    parents=" $kip_supervisor "
    signal_all KILL
  }
  arm $1 $3
  trap '' ${GROUP_SIGNALS}
  {
    read -r kip_child kip_text </proc/self/stat
    echo $kip_child >>$kip_record
    (trap - HUP INT QUIT TERM ${GROUP_SIGNALS}; kill -KILL $kip_starter; become "$@") 5>&1
    printf %3s $? 1<>$kip_record
  } | log $kip_record
  disarm
}
op_start() {
  (read -r kip_starter kip_text </proc/self/stat; (supervise "$@"); exit) </dev/null 2>&5
  kip_status=$?
  [ $kip_status != 137 ] || kip_status=0 kip_end=ended kip_last=leftovers
}`;

export const START: Operation = {
  name: 'start',
  kind: 'command',
  source: [RECORDS, TERMINATE, LOG, CLAIM, SUPERVISE],
};

// The process's name is empty. It prints a line for each process: the name, the state, and when it was started.
// A state is "running" or an exit code.
export const LIST_PROCESSES = query(
  'processes',
  [RECORDS],
  `
  say "started $$ "
  find_folder $2 || exit 0
  for kip_folder in $kip_home/*; do ! look || echo "\${kip_folder##*/} $kip_state $kip_since"; done`,
);

// Further argument: the run or nothing. It prints a line with the run at once, and later one with the exit code.
export const AWAIT_EXIT = query(
  'exit',
  [RECORDS],
  `
  need sleep
  expect_process $2 $3
  echo $kip_run
  while [ "$kip_state" = ${RUNNING} ]; do sleep 0.05; look_again; done
  echo "$kip_state"`,
);

// Further argument: the milliseconds between the two signals. It prints the state afterwards.
// A process that could not be found may hold the output open. The supervisor ends once its own children are gone.
export const STOP_PROCESS = query(
  'terminate',
  [RECORDS, TERMINATE],
  `
  need sleep
  expect_process $2
  terminate $3
  if [ "$kip_state" = ${RUNNING} ]; then
    await 2000 $kip_supervisor || { parents=" $kip_supervisor "; signal_all KILL; kill -KILL $kip_supervisor; await 2000 $kip_supervisor; }
    look_again
  fi 2>/dev/null
  echo "$kip_state"`,
);

// Both files are opened before anything is sent, since the log may remove one at any time.
const SEND_LOG = `
find_segments() {
  older= newer=
  for at in $kip_folder/$kip_run.*; do
    at=\${at##*.}
    case $at in *[!0-9]*) continue ;; esac
    if [ $at -gt \${newer:--1} ]; then older=$newer newer=$at; elif [ $at -gt \${older:--1} ]; then older=$at; fi
  done
  older=\${older:-$newer}
}
send_log() {
  at=\${1:-$older}
  [ $at -ge $older ] || { echo "$kip_run $older $kip_state"; exit; }
  echo "$kip_run $at $kip_state"
  [ $at -ge $newer ] || tail -c +$((at - older + 1)) <&3 || exit
  exec tail -c +$((at > newer ? at - newer + 1 : 1)) <&4
}`;

// Further arguments: the run or nothing, the offset or nothing, and "follow" or nothing. It prints a line with the run,
// the offset of what follows and the state, and then the log. To follow a given run, it first waits until there is any.
export const READ_LOG = query(
  'log',
  [RECORDS, SEND_LOG],
  `
  need sleep stat tail
  expect_process $2 $3
  pause=0.02
  for try in 1 2 3 4 5 6 7 8; do
    find_segments
    while [ "$5$kip_state" = follow${RUNNING} ] && [ -n "$3" ] && size=$(stat -c %s $kip_folder/$kip_run.$newer) && [ $((newer + size)) -le $4 ]; do
      sleep $pause
      pause=0.1
      look_again
      find_segments
    done
    { send_log $4; } 3<$kip_folder/$kip_run.$older 4<$kip_folder/$kip_run.$newer
    look_again
  done
  exit 1`,
);

// The only argument after the id is the port, as four hexadecimal capitals. The state 0A is that of a listening socket.
export const AWAIT_PORT = query(
  'port',
  [],
  `
  need sleep
  [ -r /proc/net/tcp ] || refuse permission-denied
  say "started $$ "
  while :; do
    for table in /proc/net/tcp /proc/net/tcp6; do
      while read -r slot here there state rest; do [ "$state\${here##*:}" != "0A$2" ] || exit 0; done <$table
    done 2>/dev/null
    sleep 0.05
  done`,
);
