#!/usr/bin/env bash
# Starts a command four times at once on an empty PoCL cache, then once more on what they left.
# Every round compiles the kernels anew, so there is one, or ten with -test_thorough in
# PETSC_OPTIONS.
set -euo pipefail

rounds=1
if [[ ${PETSC_OPTIONS:-} == *-test_thorough* ]]; then rounds=10; fi
caches=$(mktemp -d)
trap 'rm -rf "$caches"' EXIT

for round in $(seq "$rounds"); do
  export POCL_CACHE_DIR=$caches/$round
  mkdir "$POCL_CACHE_DIR"
  processes=()
  for process in 1 2 3 4; do
    # Open MPI's processes race for their session folder, which is not what this tests.
    mkdir -p "$caches/session$process"
    TMPDIR=$caches/session$process "$@" &
    processes+=($!)
  done
  failures=0
  for process in "${processes[@]}"; do wait "$process" || failures=$((failures + 1)); done
  if ((failures > 0)); then
    echo "$failures of 4 processes failed in round $round"
    exit 1
  fi
  if [[ -z $(find "$POCL_CACHE_DIR" -type f -print -quit) ]]; then
    echo "Skipped: the OpenCL device keeps nothing in POCL_CACHE_DIR"
    exit 77
  fi
  "$@"
done
