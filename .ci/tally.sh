# Runs the steps of .ci/run and counts their results. No failure stops the run, and none goes uncounted.
# Each kind of step takes a name, a limit in seconds, and a command.
# shellcheck shell=bash
passed=0
failed=0
failures=()
counter=$(dirname "$(realpath "${BASH_SOURCE[0]}")")/count-tests.js
# Late steps are cut short, so that the run always reaches its last line within a 90-minute job.
deadline=$((SECONDS + 85 * 60))

attempt() {
  local name=$1 limit=$2 started=$SECONDS status
  shift 2
  ((limit < deadline - SECONDS)) || limit=$((deadline - SECONDS))
  ((limit > 0)) || limit=1
  echo "=== $name"
  timeout --verbose --kill-after=20 "$limit" "$@" </dev/null 2>&1 &
  step=$!
  wait $step
  status=$?
  step=
  echo "=== $name: exit $status after $((SECONDS - started)) s"
  return $status
}
# timeout gives a step a process group of its own, which Ctrl-C does not reach.
trap '[ -z "${step:-}" ] || kill $step; exit 130' INT TERM

fail() {
  failed=$((failed + $2))
  failures+=("$1")
}

# Tests nothing, so it counts only when it fails.
prepare() {
  attempt "$@" && return
  fail "$1" 1
  return 1
}

# Counts as one.
check() {
  if attempt "$@"; then passed=$((passed + 1)); else fail "$1" 1; fi
}

# Counts each test of a command that hands its last arguments to Vitest.
suite() {
  local report status good bad
  report=$(mktemp)
  attempt "$@" --reporter=default --reporter=json --outputFile.json="$report"
  status=$?
  read -r good bad < <(node "$counter" "$report")
  rm -f "$report"
  passed=$((passed + ${good:=0}))
  if ((${bad:=0} > 0)); then
    fail "$1" "$bad"
  elif ((status != 0 || good == 0)); then
    fail "$1 (crashed, or ran no test)" 1
  fi
}

finish() {
  echo
  for name in "${failures[@]}"; do echo "FAILED: $name"; done
  echo "$passed passed, $failed failed"
  exit $((failed > 0 || passed == 0))
}
