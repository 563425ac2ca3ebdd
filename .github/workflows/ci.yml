name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  ci:
    runs-on: ubuntu-latest
    # The runner's own image has a MySQL, which conflicts with the MariaDB that .ci/run installs.
    container:
      image: node:20-bookworm
      # Without an init process, a server that a test has killed would stay as a zombie, and count as alive.
      options: --init
    # .ci/run alone takes up to 30 minutes.
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v4
      - uses: mamba-org/setup-micromamba@v2
        with:
          init-shell: none
      # One of the stacks clones the checkout, which belongs to another account than the container's.
      - run: git config --system --add safe.directory '*'
      - run: bash .ci/run

  sample:
    strategy:
      fail-fast: false
      matrix:
        os: [macos-latest, windows-latest]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 20
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-node@v4
        with:
          node-version: 20
      - run: npm ci
      - run: npm run sample
