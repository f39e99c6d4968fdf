#!/usr/bin/env bash
# Installs the programs that cluster tests start, unless they are there. The private cluster's network reaches no
# registry, so this runs before it starts.
set -euo pipefail
cd "$(dirname "$0")/../.."
test/examples/install-seaweedfs.sh

# The AI SDK needs Node 22. As a dev dependency, that would become the `node` of every npm script.
[ -x node_modules/.cache/node-22/node_modules/node/bin/node ] ||
  npm install --prefix node_modules/.cache/node-22 --no-save --no-audit --no-fund --silent node@22.23.3

if [ -z "${TEST_BROWSER:-}" ] && ! command -v chromium-headless-shell >/dev/null; then
  apt-get update -qq
  DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends chromium-headless-shell >/dev/null
fi
