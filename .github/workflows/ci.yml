name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  checks:
    runs-on: ubuntu-24.04
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v4
        with:
          fetch-depth: 0  # One check installs from this clone, and git cannot always clone a shallow one.
      - uses: actions/setup-python@v5
        with:
          # The last becomes python3.
          python-version: |
            3.13
            3.11
      - run: bash .ci/run
