import { EXIT, quote } from './shell';

const FAIL = `exit ${EXIT.failed}`;

/**
 * `describe ./a ./b` prints a record for each name, following links: "-rw-r--r-- 1234 1700000000 ./a/".
 * POSIX has no command for this. It takes the stat of GNU and BusyBox, or that of the BSDs, or else has scp
 * announce the file and then declines it.
 */
const DESCRIBE = `
if stat -L -c %s / >/dev/null 2>&1; then
  describe() { stat -L -c '%A %s %Y %n/' "$@"; }
elif stat -L -f %z / >/dev/null 2>&1; then
  describe() { stat -L -f '%Sp %z %m %N/' "$@"; }
else
  describe() {
    for name do
      [ -f "$name" ] || continue
      printf '\\000\\000\\001\\n' | scp -p -f "$name" | {
        read -r time rest && read -r mode size rest || { time=T0 size=0; }
        printf '%s %s %s %s/\\n' - "$size" "\${time#T}" "$name"
      }
    done
  }
fi`;

/** Goes on only if $1 passes the test. A directory that we may not search, or a broken mount, is a failure, not an absence. */
const requirePresent = (test: '-f' | '-d'): string => `
if [ ! ${test} "$1" ]; then
  said=$(ls -dL "$1" 2>&1 >/dev/null)
  case $said in
    *'Permission denied'|*'Input/output error'|*'I/O error'|*'file handle'|*'not connected') printf '%s\\n' "$said" >&2; ${FAIL};;
  esac
  exit ${EXIT.missing}
fi`;

const REQUIRE_FILE = requirePresent('-f');

/** Goes on only if $1 has the size and time in $2. */
const REQUIRE_VERSION = `${DESCRIBE}${REQUIRE_FILE}
record=$(describe "$1") || ${FAIL}
case \${record#* } in "$2 "*) ;; *) exit ${EXIT.changed};; esac`;

/** `vacant a` goes on only if nothing has that name. A file may be collected between two tests. */
const VACANT = `
vacant() {
  [ -e "$1" ] || [ -h "$1" ] || return 0
  [ -f "$1" ] && exit ${EXIT.exists}
  [ -e "$1" ] || [ -h "$1" ] || return 0
  exit ${EXIT.directory}
}`;

/** `move a b` never replaces b. A hard link makes that certain, where the volume has them. */
const MOVE = `${VACANT}
move() {
  vacant "$2"
  if [ ! -h "$1" ] && ln "$1" "$2" 2>/dev/null; then
    rm -f "$1" || { [ -e "$1" ] && rm -f "$2"; ${FAIL}; }
  else
    vacant "$2"
    mv -f "$1" "$2" || ${FAIL}
  fi
}`;

/** $1: directory. */
export const REQUIRE_DIRECTORY = requirePresent('-d');

/** $1: file. Prints its record under the name "./-". */
export const STAT = `${DESCRIBE}${REQUIRE_FILE}
record=$(describe "$1") || { [ -e "$1" ] || exit ${EXIT.missing}; ${FAIL}; }
record=\${record%% [./]*}
printf '%s ./-/\\n' "$record"`;

const DESCRIBE_BATCH = `${DESCRIBE}
describe "$@" 2>/dev/null
exit 0`;

/** $1: directory. Prints a record for each entry. One that vanishes, or is a dead link, is skipped. */
export const LIST = `${REQUIRE_DIRECTORY}
[ -r "$1" ] && [ -x "$1" ] || { echo 'Permission denied' >&2; ${FAIL}; }
cd -P "$1" || ${FAIL}
batch=${quote(DESCRIBE_BATCH)}
{ said=$(find . ! -name . -prune \\( -type d -exec printf 'D 0 0 %s/\\n' {} + -o -exec sh -c "$batch" sh {} + \\) 2>&1 >&3); } 3>&1 ||
  case $said in *'No such file or directory') ;; *) printf '%s\\n' "$said" >&2; ${FAIL};; esac`;

/**
 * $1: file, $2: "size time". Prints a NUL once the file is open, and then all of it.
 * `scp -f` would stop at the size that the system states, and say nothing if the file went on.
 */
export const READ = `${REQUIRE_VERSION}
{ printf '\\000' && cat; } <"$1" || ${FAIL}`;

/** $1: file, $2: "size time". */
export const REMOVE = `${REQUIRE_VERSION}
rm -f "$1" || ${FAIL}`;

/** $1: file, $2: "size time", $3: new name, $4: its directory. */
export const RENAME = `${REQUIRE_VERSION}${MOVE}
mkdir -p "$4" || ${FAIL}
move "$1" "$3"`;

/**
 * Makes way for an upload. It creates no file, since a server may collect each one as it is closed.
 * $1: basedir, $2: file, $3: its directory, $4: "replace" or not, $5: within, then the directories below that.
 */
export const PREPARE = `${REQUIRE_DIRECTORY}${VACANT}
file=$2 directory=$3 mode=$4 within=$5
shift 5
for below do
  [ -h "$below" ] || continue
  inside=$(cd -P "$within" && pwd -P && echo .) && real=$(cd -P "$below" && pwd -P && echo .) || exit ${EXIT.outside}
  inside=\${inside%??} real=\${real%??}
  case $real/ in "\${inside%/}"/*) ;; *) exit ${EXIT.outside};; esac
done
mkdir -p "$directory" || ${FAIL}
if [ -e "$file" ] || [ -h "$file" ]; then
  [ "$mode" = replace ] || vacant "$file"
  if [ -h "$file" ]; then rm -f "$file" || ${FAIL}; fi
  [ -d "$file" ] && exit ${EXIT.directory}
fi`;

/**
 * Stores its input, and prints a line once the file is open. One line, for csh.
 * $1: file, $2: "replace" or not, and perhaps $3: its permissions, $4: the umask that gives no others.
 */
export const STORE = [
  '[ "$2" = replace ] || set -C',
  '[ -z "$3" ] || umask "$4"',
  `({ echo >&3; [ -z "$3" ] || chmod "$3" "$1" || exit ${EXIT.chmod}; exec cat; } 3>&1 >"$1")`,
  `case $? in 0) exit ${EXIT.done};; ${EXIT.chmod}) exit ${EXIT.chmod};; esac`,
  FAIL,
].join('; ');

/** Adds its input to a file that is still there. $1: file. */
export const APPEND = `[ -f "$1" ] || exit ${EXIT.missing}; cat >>"$1" && exit ${EXIT.done}; ${FAIL}`;

/**
 * Checks the size, cuts off any padding, flushes, and gives the file its name. A file that was taken away is "missing".
 * $1: file, $2: its size, $3: the bytes sent, $4: real name, $5: its directory, $6: "replace", "create" by a link, or
 * "rename" to a free name, by `mv -n` if there is one, $7: "trust" or not, $8: the permissions to set, if any.
 */
export const COMPLETE = `${MOVE}
(
  stored=$(ls -ldn "$1") || ${FAIL}
  stored=$(printf '%s\\n' "$stored" | { read -r mode links user group size rest; echo "$size"; })
  [ "$7" != trust ] || [ "$stored" = "$3" ] || exit ${EXIT.changed}
  [ "$2" = "$3" ] || dd if=/dev/null of="$1" bs=1 seek="$2" conv=nocreat 2>/dev/null ||
    { [ -f "$1" ] && dd if=/dev/null of="$1" bs=1 seek="$2"; } || ${FAIL}
  [ -z "$8" ] || chmod "$8" "$1" || exit ${EXIT.chmod}
  said=$(dd if=/dev/null conv=notrunc,fsync 2>&1 1<"$1") || case $said in
    *'Input/output error'*|*'I/O error'*|*'No space left'*|*'uota exceeded'*) printf '%s\\n' "$said" >&2; ${FAIL};;
  esac
  if [ "$1" = "$4" ]; then :
  elif [ "$6" = create ]; then move "$1" "$4"
  elif [ -d "$4" ]; then exit ${EXIT.directory}
  elif [ "$6" = rename ] && vacant "$4" && mv -n "$1" "$4" 2>/dev/null && [ ! -e "$1" ]; then :
  else
    [ "$6" = replace ] || vacant "$4"
    mv -f "$1" "$4" || ${FAIL}
  fi
) || {
  status=$?
  [ -e "$1" ] && exit $status
  [ -d "$5" ] && exit ${EXIT.missing}
  echo 'its directory is gone' >&2; ${FAIL}
}
case $(sync --version 2>/dev/null) in *coreutils*) sync "$5" 2>/dev/null;; esac`;

/** $1: file. */
export const DISCARD = `rm -f "$1"`;
