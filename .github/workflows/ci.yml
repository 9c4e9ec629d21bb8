name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  checks:
    runs-on: ubuntu-latest
    # Debian has Chromium as a plain package, which the report's tests need.
    container: python:3.11-bookworm
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v4
        with:
          # The test of the earlier release installs it from the history.
          fetch-depth: 0
      - run: git config --global --add safe.directory '*'
      - run: bash .ci/run
