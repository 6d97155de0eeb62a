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
    container: python:${{ matrix.python }}-bookworm  # The kernel rig uses Debian's packages.
    timeout-minutes: 15
    strategy:
      matrix:
        python: ["3.11", "3.13"]
    steps:
      - uses: actions/checkout@v4
        with:
          fetch-depth: 0  # pip clones this checkout for the install check.
      - run: git config --global --add safe.directory '*'
      - run: PYTHON=python${{ matrix.python }} .ci/run
