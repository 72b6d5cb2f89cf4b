name: test

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  test:
    strategy:
      fail-fast: false
      matrix:
        include:
          - { os: ubuntu-latest, python: "3.11", command: scripts/test }
          - { os: ubuntu-latest, python: "3.x", command: scripts/test }
          - { os: ubuntu-latest, python: "3.11", command: scripts/test-lowest }
          - { os: windows-latest, python: "3.13", command: scripts/test --quick }
          - { os: macos-latest, python: "3.13", command: scripts/test --quick }
    runs-on: ${{ matrix.os }}
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
          cache: pip
      - run: bash ${{ matrix.command }}
        shell: bash
