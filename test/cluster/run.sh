#!/usr/bin/env bash
# Runs the cluster tests, with Vitest's arguments. They mostly wait, so a full run has two shards side by side, each on a
# private cluster, and then a third with the few files that need the whole machine. harness/shards.js makes the split.
# With TEST_KUBECONFIG, or with any argument but --reporter=... and --outputFile...=..., all run on one cluster.
set -uo pipefail
here=$(dirname "$0")
vitest=(vitest run --project cluster)

[ -z "${TEST_KUBECONFIG:-}" ] || exec "${vitest[@]}" "$@"
for argument; do
  [[ $argument == --reporter=* || $argument == --outputFile*=* ]] || exec "$here/with-cluster.sh" "${vitest[@]}" "$@"
done

reports=$(mktemp -d) || exit
trap 'wait; rm -rf "$reports"' EXIT
trap 'exit 130' INT TERM

run_shard() {
  # Bash makes a background job ignore Ctrl-C, and env undoes that.
  env --default-signal=INT "$here/with-cluster.sh" "${vitest[@]}" --shard="$1/3" \
    --reporter=default --reporter=blob --outputFile.blob="$reports/$1.json" 2>&1 | sed --unbuffered "s/^/[$1] /" &&
    [ -s "$reports/$1.json" ]
}

failed=()
run_shard 1 &
first=$!
run_shard 2 || failed+=(2)
wait $first || failed+=(1)
run_shard 3 || failed+=(3)

# The merged report knows nothing of a shard that crashed, so its status alone is not enough.
"${vitest[@]}" --merge-reports="$reports" "$@"
status=$?
for shard in "${failed[@]}"; do
  echo "Shard $shard failed. Its lines above start with [$shard]." >&2
  status=1
done
exit $status
