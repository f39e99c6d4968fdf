// The operation that writes a file, which is afterwards whole or unchanged.
import { anchored, type Request } from '../requests.js';

export const TRAILER_BYTES = 48;
/** The most data whose size is given in the request. Beyond this, busybox's `head` costs more than a new stream. */
export const MAX_COUNTED_BYTES = 2 ** 20;

// Arguments: the id, the path, the mode in octal or nothing, and the data's size or nothing. The data follows the
// request. Busybox's `head` reads past its count, so nothing may follow the data until the write has ended. Nor does
// it say why a write failed, so `cat` is then made to fail in the same way.
//
// A cut connection looks like the end of the input. So data of unknown size ends with a trailer that gives the size,
// and only a temporary file of the right size is renamed. It gets the old file's owner if the user may give it away.
// That comes before its mode, because `chown` clears the set-user-ID bit.
export const WRITE = `
op_write() {
  export LC_ALL=C
  id=$1 file=$2 mode=$3 size=$4 old=
  if [ -L "$file" ]; then file=$(readlink -f "$file" && echo .) || refuse not-found; file=\${file%??}; fi
  if [ -e "$file" ]; then
    [ -f "$file" ] || refuse not-a-file
    [ -w "$file" ] || refuse permission-denied
    old=$file
  fi
  temp=\${file%/*}/.kube-idle-pool-$id
  [ -d "\${file%/*}/" ] || mkdir -p "\${file%/*}/" || exit
  [ -z "$mode$old" ] || umask 077
  trap 'rm -f "$temp"' EXIT
  trap 'exit 1' PIPE
  true >"$temp" || exit
  say "started $$ "
  if [ -z "$size" ]; then
    cat >"$temp" && size=$(tail -c ${TRAILER_BYTES} "$temp") || exit
    case $size in "$id"*) size=$((\${size#"$id"})) ;; *) size=cut ;; esac
    dd if=/dev/null of="$temp" bs=1 seek=$size 2>/dev/null
  elif command -v head >/dev/null; then head -c $size >"$temp" || { printf %9999s | cat >>"$temp"; exit 1; }
  else dd bs=1 count=$size >"$temp" || exit
  fi
  set -- $(stat -c '%s %u:%g %a' "$temp" \${old:+"$old"})
  [ "$1" = $size ] || { echo 'the data was cut short' >&2; exit 1; }
  [ "\${5:-$2}" = $2 ] || chown $5 "$temp" 2>/dev/null
  mode=\${mode:-\${6:-$3}}
  [ $mode = $3 ] || chmod $mode "$temp" || exit
  mv -f "$temp" "$file" || exit
  trap - EXIT
}`;

export function writeRequest(id: string, path: string, mode?: number, size?: number): Request {
  return ['write', id, anchored(path), mode?.toString(8) ?? '', size?.toString() ?? ''];
}

/** What follows data of unknown size: the id, then the size. */
export function trailerOf(id: string, size: number): Buffer {
  return Buffer.from(id + String(size).padStart(TRAILER_BYTES - id.length));
}
