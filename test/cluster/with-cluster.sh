#!/usr/bin/env bash
# Runs a command with TEST_KUBECONFIG naming a real cluster: the one given, or else a private one-node cluster
# that lasts as long as the command. The private one needs root; several can run side by side.
set -euo pipefail
[ -z "${TEST_KUBECONFIG:-}" ] || exec "$@"

fail() {
  echo "The test cluster did not start: $1" >&2
  exit 1
}
[ "$(id -u)" = 0 ] || fail 'it needs root. Or set TEST_KUBECONFIG to a cluster that may be written to.'

here=$(dirname "$(realpath "$0")")
bin=${XDG_CACHE_HOME:-$HOME/.cache}/kube-idle-pool/v1.36.3
mkdir -p "$bin"
# Of clusters that start together on a fresh machine, one installs and compiles while the others wait.
flock --close "$bin" "$here/private/build.sh" "$bin" || fail 'it could not be built.'

state=$(mktemp -d)
# Everything runs in namespaces of its own, so ending this one process ends it all and leaves no mount or route.
unshare --net --mount --pid --fork --kill-child --mount-proc "$here/private/node.sh" "$bin" "$state" \
  >"$state/node.log" 2>&1 </dev/null &
cluster=$!
disown
trap 'kill -KILL $cluster 2>/dev/null; rm -rf "$state"' EXIT

for _ in $(seq 900); do
  if [ -e "$state/up" ] || ! kill -0 $cluster 2>/dev/null; then break; fi
  sleep 0.2
done
if [ ! -e "$state/up" ]; then
  tail -n 15 "$state"/*.log >&2
  fail 'see the logs above.'
fi

nsenter --net --target $cluster env -u HTTP_PROXY -u HTTPS_PROXY -u http_proxy -u https_proxy \
  TEST_KUBECONFIG="$state/kubeconfig" TEST_CLUSTER_STATE="$state" TEST_CLUSTER_PID=$cluster \
  TEST_KUBECTL="$bin/kubectl" TEST_IMAGE=cluster.test/busybox:1 "$@"
