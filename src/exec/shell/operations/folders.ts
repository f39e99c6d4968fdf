// The operations that look at paths, and that make, remove and move them. Their arguments follow the id.
import { query } from '../operation.js';
import { TEMPORARY_PREFIX } from './write.js';

export const PATH_CHECKS = `
exists() { [ -e "$1" ] || [ -L "$1" ]; }
is_folder() { [ -d "$1" ] && [ ! -L "$1" ]; }
open_folder() {
  [ -e "$1" ] || refuse "$(missing "$1")"
  [ -d "$1" ] || refuse not-a-directory
  [ -r "$1" ] && cd -P "$1" || refuse permission-denied
}`;

// Argument: the path. It prints the mode with the type in hexadecimal, the size, and the time twice. Only the second
// form of the time has a fraction.
export const STAT = query(
  'stat',
  [],
  `
  need stat
  [ -e "$2" ] || refuse "$(missing "$2")"
  say "started $$ "
  exec stat -L -c '%f %s %Y %y' "$2"`,
);

// Argument: the path. For each entry it prints a letter for the type, the name, and a slash, which no name can hold.
export const LIST = query(
  'list',
  [PATH_CHECKS],
  `
  open_folder "$2"
  say "started $$ "
  for name in ./* ./.[!.]* ./..?*; do
    if [ -L "$name" ]; then type=l; elif [ -d "$name" ]; then type=d; elif [ -f "$name" ]; then type=f
    elif [ -e "$name" ]; then type=o; else continue; fi
    printf '%s%s/' $type "\${name#./}" || exit
  done`,
);

// Argument: the path.
export const MAKE_FOLDER = query(
  'mkdir',
  [PATH_CHECKS],
  `
  need mkdir
  [ -d "$2" ] || ! exists "$2" || refuse not-a-directory
  say "started $$ "
  exec mkdir -p "$2"`,
);

// Arguments: the path, "r" or nothing, and "f" or nothing.
export const REMOVE = query(
  'remove',
  [PATH_CHECKS],
  `
  need rm
  exists "$2" || { why=$(missing "$2"); [ "$4$why" = fnot-found ] && exit 0; refuse $why; }
  [ -n "$3" ] || ! is_folder "$2" || refuse not-a-file
  say "started $$ "
  exec rm -f$3 "$2"`,
);

// Without -T, `mv` would put the one into the other if that leads to a folder. Older builds of busybox lack that flag,
// so it is given only then. Newer ones refuse it for a link to a folder, so such a link is put aside first.
const REPLACE = `
replace() {
  is_folder "$2" && { mv -fT "$1" "$2"; return; }
  [ -d "$2" ] || { mv -f "$1" "$2"; return; }
  mv "$2" "$temp.link" || return
  mv -f "$1" "$2" || { mv "$temp.link" "$2"; return 1; }
  rm -f "$temp.link"
}
mount_of() {
  { while read -r key value; do [ "$key" != mnt_id: ] || echo $value; done </proc/self/fdinfo/3; } 3<"\${1%/*}/"
} 2>/dev/null`;

// Arguments: the old path and the new one. Between two mounts `mv` removes the old file before it has copied the new.
export const MOVE = query(
  'move',
  [PATH_CHECKS, REPLACE],
  `
  need cp mv rm
  exists "$2" || refuse "$(missing "$2")"
  [ "\${2##*/}" = "\${3##*/}" ] && [ "\${2%/*}/" -ef "\${3%/*}/" ] && exit 0
  [ ! -L "$2" ] && [ ! -L "$3" ] && [ "$2" -ef "$3" ] && exit 0
  [ -d "\${3%/*}/" ] || refuse "$(missing "$3")"
  if is_folder "$2"; then is_folder "$3" || ! exists "$3" || refuse not-a-directory
  else ! is_folder "$3" || refuse not-a-file; fi
  [ -w "\${2%/*}/" ] || refuse permission-denied
  say "started $$ "
  temp=\${3%/*}/${TEMPORARY_PREFIX}$1
  [ "$(mount_of "$2")" != "$(mount_of "$3")" ] || { replace "$2" "$3"; exit; }
  cp -a "$2" "$temp" && replace "$temp" "$3" || { rm -rf "$temp"; exit 1; }
  exec rm -rf "$2"`,
);
