// The operations that send a folder as a tar stream, and that receive one.
import { query, upload } from '../operation.js';
import { SHELL } from '../script.js';
import { PATH_CHECKS } from './folders.js';
import { TEMPORARY_PREFIX } from './write.js';

/** What busybox's `tar` says before it gives up, in the middle of a file that has shrunk. */
export const SHORT_READ = 'tar: short read';

/** What an archive leaves out, because it may be half written. */
export const TEMPORARY_NAMES = `${TEMPORARY_PREFIX}*`;

// Nothing may follow half a file, so `find` is killed then. Any other failure is judged by what `tar` has said.
const BATCH = `
  { said=$(tar -cf - --no-recursion "$@" 2>&1 >&3); } 3>&1
  status=$?
  [ -z "$said" ] || printf "%s\\n" "$said" >&2
  case $said in *"${SHORT_READ}") kill -KILL $PPID; exit ;; esac
  [ $status = 0 ] || [ $status -le 2 -a -n "$said" ] || echo "tar: ended with exit code $status" >&2`;

// Arguments: the id, the folder, and then three words for each pattern to leave out: -o, -name or -path, the pattern.
// Some builds of `tar` cannot leave anything out, so `find` picks the entries. The output is one archive for each batch.
export const PACK = query(
  'pack',
  [PATH_CHECKS],
  `
  need find tar
  open_folder "$2"
  shift 2
  say "started $$ "
  export TAR_OPTIONS=--no-unquote
  exec find . -mindepth 1 '(' -name '${TEMPORARY_NAMES}' "$@" ')' -prune -o '(' -type f -o -type d -o -type l ')' \\
    -exec ${SHELL} -c '${BATCH}' sh {} +`,
);

/** The names in the archive that `unpack` takes, in their order. */
export const UPLOAD = { tree: 'tree', modes: 'modes', end: 'whole' };

// `walk` calls a function for each folder that is both in the archive and in the destination. Whatever else is in such a
// folder is moved as a whole, so a new tree costs one `mv`.
const MERGE = `
is_in_both() { is_folder "$tree/$1" && is_folder "$1"; }
walk() {
  $1 "$2"
  for path in "$tree/$2"/*/ "$tree/$2"/.[!.]*/ "$tree/$2"/..?*/; do
    path=\${path#"$tree/"}
    ! is_in_both "\${path%/}" || walk $1 "\${path%/}"
  done
}
object() { printf '%s: %s\\n' "$1" "$2" >&2; exit 1; }
check() {
  for path in "$tree/$1"/* "$tree/$1"/.[!.]* "$tree/$1"/..?*; do
    path=\${path#"$tree/"}
    exists "$tree/$path" && ! is_in_both "$path" || continue
    [ -w "$1" ] || object "$1" 'Permission denied'
    ! is_folder "$path" || object "$path" 'Is a directory'
    ! is_folder "$tree/$path" || ! exists "$path" || object "$path" 'Not a directory'
  done
}
move() {
  into=$1
  set --
  for path in "$tree/$into"/* "$tree/$into"/.[!.]* "$tree/$into"/..?*; do
    exists "$path" && ! is_in_both "\${path#"$tree/"}" || continue
    set -- "$@" "$path"
    [ $# -lt 100 ] || { mv -f "$@" "$into/" || exit; set --; }
  done
  [ $# = 0 ] || mv -f "$@" "$into/" || exit
}`;

// Arguments: the id and the folder. The archive follows the request.
//
// It is extracted beside the folder's content, and moved only once its last entry has shown that it is whole, and
// nothing has been found in its way. Its folders are all open to their owner until then. Each line of the list of
// modes has the mode of one that should not be, and its path as a format for `printf`. For a user other than root,
// busybox applies the umask whatever it is told.
export const UNPACK = upload(
  'unpack',
  [PATH_CHECKS, MERGE],
  `
  need cat chmod mkdir mv rm tar
  [ -d "$2" ] || ! exists "$2" || refuse not-a-directory
  [ -d "$2" ] || mkdir -p "$2" || exit
  open_folder "$2"
  stage=./${TEMPORARY_PREFIX}$1
  tree=$stage/${UPLOAD.tree}
  trap 'rm -rf $stage' EXIT
  trap 'exit 1' PIPE
  mkdir $stage || exit
  say "started $$ "
  unset TAR_OPTIONS
  (umask 0; exec tar -xpof - -C $stage) || { printf %9999s | cat >$stage/${UPLOAD.modes}; exit 1; }
  [ -e $stage/${UPLOAD.end} ] || { echo 'the archive was cut short' >&2; exit 1; }
  walk check .
  walk move .
  while read -r mode path; do chmod $mode "$(printf "$path")" || exit; done <$stage/${UPLOAD.modes}`,
);
