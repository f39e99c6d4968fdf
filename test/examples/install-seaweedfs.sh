#!/usr/bin/env bash
# Installs SeaweedFS from conda-forge into node_modules/.cache, unless it is there. It is the tests' S3 server.
set -euo pipefail
target=$(realpath -m "$(dirname "$0")/../../node_modules/.cache/seaweedfs")
[ -z "${TEST_WEED:-}" ] && [ ! -x "$target/bin/weed" ] || exit 0
if ! command -v micromamba >/dev/null; then
  echo 'The S3 tests install SeaweedFS with micromamba. Install that, or set TEST_WEED to the path of a `weed`.' >&2
  exit 1
fi
micromamba create --yes --quiet --prefix "$target" --override-channels --channel conda-forge seaweedfs=4.18
