// The operations that write a file: so that it is afterwards whole or unchanged, or else in place.
import { upload } from '../operation.js';

/** Begins each name under which data is gathered before it is moved into place. */
export const TEMPORARY_PREFIX = '.kube-idle-pool-';
export const TRAILER_BYTES = 48;
/** The most data whose size is given in the request. Beyond this, busybox's `head` costs more than a new stream. */
export const MAX_COUNTED_BYTES = 2 ** 20;

// Arguments: the id, the path, the mode in octal or nothing, and the data's size or nothing. The data follows the
// request. Busybox's `head` reads past its count, so nothing may follow the data until the write has ended. Nor does
// it say why a write failed, so `cat` is then made to fail in the same way.
const RECEIVE = `
expect_file() {
  [ -e "$1" ] || return
  [ -f "$1" ] || refuse not-a-file
  [ -w "$1" ] || refuse permission-denied
}
make_parent() { [ -d "\${1%/*}/" ] || mkdir -p "\${1%/*}/" || exit; }
receive() {
  if [ -z "$2" ]; then cat >"$1" || exit
  elif command -v head >/dev/null; then head -c $2 >"$1" || { printf %9999s | cat >>"$1"; exit 1; }
  else dd bs=1 count=$2 >"$1" || exit
  fi
}`;

// A cut connection looks like the end of the input. So data of unknown size ends with a trailer that gives the size,
// and only a temporary file of the right size is renamed. It gets the old file's owner if the user may give it away.
// That comes before its mode, because `chown` clears the set-user-ID bit.
export const WRITE = upload(
  'write',
  [RECEIVE],
  `
  id=$1 file=$2 mode=$3 size=$4 old=
  if [ -L "$file" ]; then file=$(readlink -f "$file" && echo .) || refuse not-found; file=\${file%??}; fi
  expect_file "$file" && old=$file
  temp=\${file%/*}/${TEMPORARY_PREFIX}$id
  make_parent "$file"
  [ -z "$mode$old" ] || umask 077
  trap 'rm -f "$temp"' EXIT
  trap 'exit 1' PIPE
  true >"$temp" || exit
  say "started $$ "
  receive "$temp" $size
  if [ -z "$size" ]; then
    size=$(tail -c ${TRAILER_BYTES} "$temp") || exit
    case $size in "$id"*) size=$((\${size#"$id"})) ;; *) size=cut ;; esac
    dd if=/dev/null of="$temp" bs=1 seek=$size 2>/dev/null
  fi
  set -- $(stat -c '%s %u:%g %a' "$temp" \${old:+"$old"})
  [ "$1" = $size ] || { echo 'the data was cut short' >&2; exit 1; }
  [ "\${5:-$2}" = $2 ] || chown $5 "$temp" 2>/dev/null
  mode=\${mode:-\${6:-$3}}
  [ $mode = $3 ] || chmod $mode "$temp" || exit
  mv -f "$temp" "$file" || exit
  trap - EXIT`,
);

// The same arguments, with no trailer. The mode is set first, so that the data is never open to more users than asked.
export const OVERWRITE = upload(
  'overwrite',
  [RECEIVE],
  `
  need cat mkdir \${3:+chmod}
  expect_file "$2" || make_parent "$2"
  true >>"$2" || exit
  [ -z "$3" ] || chmod $(printf %o $((0$3 | 0200))) "$2" || exit
  say "started $$ "
  receive "$2" $4
  [ -z "$3" ] || chmod $3 "$2"`,
);

/** What follows data of unknown size: the id, then the size. */
export function trailerOf(id: string, size: number): Buffer {
  return Buffer.from(id + String(size).padStart(TRAILER_BYTES - id.length));
}
