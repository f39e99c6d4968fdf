#!/usr/bin/env bash
# Leaves a `go` in the directory given that is new enough to compile the test cluster. Needs root if there is none.
set -euo pipefail
target=$1
version=1.26.8
needed=$(awk '$1 == "go" { print $2 }' "$(dirname "$0")/../test/cluster/private/control-plane/go.mod")

if ! command -v go >/dev/null; then
  apt-get update -qq
  DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends golang-go ca-certificates
fi

mkdir -p "$target"
cd "$target"
present=$(go env GOVERSION)
if printf '%s\n' "$needed" "${present#go}" | sort --version-sort --check=quiet; then
  root=$(go env GOROOT)
else
  # Each Go release is also a module, which even a Go too old to switch toolchains can fetch and verify.
  module=golang.org/toolchain@v0.0.1-go$version.$(go env GOOS)-$(go env GOARCH)
  go mod download "$module"
  root=$(go env GOMODCACHE)/$module
  # A module's archive keeps no file modes.
  chmod -R a+x "$root/bin" "$root/pkg/tool"
fi
ln -sf "$root/bin/go" go
./go version
