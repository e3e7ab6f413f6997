# This workflow has not been run yet; see docs/installing.md.
name: Wheels

on:
  push:
    branches: [main]
    tags: ["v*"]
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

jobs:
  wheels:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-24.04, ubuntu-24.04-arm, windows-2025, windows-11-arm, macos-15-intel, macos-15]
    runs-on: ${{ matrix.os }}
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.12"
      - run: python -m pip install "cibuildwheel>=3"
      - run: python -m cibuildwheel --config-file cibuildwheel.toml --output-dir dist
      - name: Check that every wheel holds the loops
        shell: python
        run: |
          import glob, zipfile
          for wheel in glob.glob("dist/*.whl"):
              assert any("kernels/_loops." in n for n in zipfile.ZipFile(wheel).namelist()), wheel
      - uses: actions/upload-artifact@v4
        with:
          name: wheels-${{ matrix.os }}
          path: dist/*.whl

  source:
    runs-on: ubuntu-24.04
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - run: python -m pip install build && python -m build --sdist
      - name: Install with no compiler
        run: |
          CC=false python -m pip install --no-cache-dir dist/*.tar.gz
          tidesynth doctor --device cpu | grep "^CPU loops not built"
      - name: Install with a compiler
        run: |
          python -m pip install --no-cache-dir --no-deps --force-reinstall dist/*.tar.gz
          tidesynth doctor --device cpu | grep "^CPU loops compiled"
      - uses: actions/upload-artifact@v4
        with:
          name: source
          path: dist/*.tar.gz

  tests:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-24.04, windows-2025, macos-15]
    runs-on: ${{ matrix.os }}
    env:
      OPENBLAS_NUM_THREADS: "1"
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.12"
      - run: python -m pip install -e ".[all,test]"
      - run: python -c "from tidesynth.kernels.compiled import library; assert library()"
      - run: python -m pytest
