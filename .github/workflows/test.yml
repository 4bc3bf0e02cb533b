# This workflow has not been run: the project has only been tested on Linux, by .ci/run.
name: Test

on:
  push:
    branches: [main]
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

env:
  # Under CI=true a test fails without the reference data, OpenMS or Redis. Here it skips.
  CI: "false"

jobs:
  systems:
    name: ${{ matrix.os }}, Python ${{ matrix.python }}
    runs-on: ${{ matrix.os }}
    timeout-minutes: 45
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, macos-latest, windows-latest]
        python: ["3.11", "3.13"]
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
      - run: python -m pip install ".[dev]"
      - run: mixsplit prepare
      - run: mixsplit example demo
      - run: mixsplit search demo/run.mzML --library demo/library.msp -o Łódź.idXML --report report.html
      - run: mixsplit search demo/run.mzML --fasta demo/proteins.fasta --proteins proteins.tsv
      # The other tests start workers, OpenMS or a browser, and need Linux.
      - run: python -m pytest --numprocesses 2 --dist loadfile tests/shared tests/test_portability.py

  linux:
    name: make ${{ matrix.targets }}
    runs-on: ubuntu-latest
    timeout-minutes: 45
    strategy:
      fail-fast: false
      matrix:
        targets: [lint platforms test, test-lowest]
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - run: sudo apt-get update && sudo apt-get install --yes topp openms-common redis-server
      - run: make ${{ matrix.targets }}
