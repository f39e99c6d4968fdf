// The operations that look at paths, and that make, remove and move them. Their arguments follow the id.
import { query } from '../operation.js';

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

// Arguments: the old path and the new one. Without -T, `mv` would put the one into the other if that leads to a folder.
// Older builds of busybox lack that flag, so it is given only then. Newer ones refuse it for a link to a folder, so
// such a link is put aside first.
export const MOVE = query(
  'move',
  [PATH_CHECKS],
  `
  need mv rm
  exists "$2" || refuse "$(missing "$2")"
  [ "$2" = "$3" ] || { [ ! -L "$2" ] && [ ! -L "$3" ] && [ "$2" -ef "$3" ]; } && exit 0
  [ -d "\${3%/*}/" ] || refuse "$(missing "$3")"
  if is_folder "$2"; then is_folder "$3" || ! exists "$3" || refuse not-a-directory
  else ! is_folder "$3" || refuse not-a-file; fi
  say "started $$ "
  is_folder "$3" && exec mv -fT "$2" "$3"
  [ -d "$3" ] || exec mv -f "$2" "$3"
  link=\${3%/*}/.kube-idle-pool-$1
  mv "$3" "$link" || exit
  mv -f "$2" "$3" && exec rm -f "$link"
  mv "$link" "$3"
  exit 1`,
);
