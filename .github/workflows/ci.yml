name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  test:
    runs-on: ubuntu-24.04
    timeout-minutes: 90
    strategy:
      fail-fast: false
      matrix:
        include:
          - { node: 20, stages: static unit package }
          - { node: 22, stages: unit }
          - { node: 24, stages: unit }
    steps:
      - uses: actions/checkout@v4
        with:
          fetch-depth: 0 # Some tests build release 0.1.0 from the history.
      - uses: actions/setup-node@v4
        with:
          node-version: ${{ matrix.node }}
          cache: npm
      - run: sudo env "PATH=$PATH" bash .ci/run install ${{ matrix.stages }}

  cluster:
    runs-on: ubuntu-24.04
    timeout-minutes: 90
    # The private cluster is made of Debian's packages, and needs root and namespaces of its own.
    container:
      image: node:20-bookworm
      options: --privileged --cgroupns=host
    steps:
      - uses: actions/checkout@v4
        with:
          fetch-depth: 0 # Some tests build release 0.1.0 from the history.
      - uses: actions/cache@v4
        with:
          path: ~/.cache/kube-idle-pool
          key: cluster-${{ hashFiles('test/cluster/private/build.sh', 'test/cluster/private/control-plane/go.sum') }}
      - run: git config --global --add safe.directory "$GITHUB_WORKSPACE"
      - run: bash .ci/run install cluster
