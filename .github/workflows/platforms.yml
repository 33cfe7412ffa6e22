# Real macOS and Windows, and the newest Python, on the tests of .ci/platforms.
# This workflow has passed actionlint, and has never been run.
name: platforms

on:
  push:
    branches: [main]
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

concurrency:
  group: platforms-${{ github.ref }}
  cancel-in-progress: true

jobs:
  # Here, because Windows has no make.
  list:
    runs-on: ubuntu-latest
    outputs:
      tests: ${{ steps.list.outputs.tests }}
    steps:
      - uses: actions/checkout@v5
      - id: list
        shell: bash
        run: |
          tests=$(.ci/platforms list | xargs)
          echo "tests=$tests" >>"$GITHUB_OUTPUT"

  test:
    needs: list
    strategy:
      fail-fast: false
      matrix:
        include:
          - { os: macos-latest, python: "3.14" }
          - { os: macos-15-intel, python: "3.13" }
          - { os: windows-latest, python: "3.11" }
          - { os: windows-latest, python: "3.14" }
          - { os: ubuntu-24.04-arm, python: "3.14" }
          - { os: ubuntu-latest, python: "3.x" } # the newest
    runs-on: ${{ matrix.os }}
    timeout-minutes: 45
    defaults:
      run:
        shell: bash
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: ${{ matrix.python }}
          check-latest: true
      - name: Install as a user does
        run: python -m pip install ".[cluster,sbml]" mpmath pytest pytest-xdist
      - name: Run the command
        run: |
          sojourn fit boarding-school boarding-school.csv --seed 0 --plot fit.png
          sojourn report beds --out report.html
      - name: Test
        env:
          TESTS: ${{ needs.list.outputs.tests }}
        run: xargs python -m pytest -q -rs -n auto <<<"$TESTS"
