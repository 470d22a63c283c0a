#!/usr/bin/env bash
# Installs what is missing, then checks the format of every file and lints it.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
build=$root/build/lint
cd "$root"

scripts/install-packages.sh build test lint benchmark
tools=${XDG_CACHE_HOME:-$HOME/.cache}/pipegpu-lint
[[ -x $tools/bin/pip ]] || python3 -m venv "$tools"
"$tools/bin/pip" install --quiet --requirement scripts/lint-requirements.txt

oversized=$(git ls-files -z | xargs -0 du -k --apparent-size | awk '$1 > 512')
[[ -z $oversized ]] || { printf 'Too large to track (KiB):\n%s\n' "$oversized" >&2; exit 1; }

git ls-files -z '*.c' '*.h' '*.cpp' '*.hpp' '*.cu' | xargs -0 clang-format --dry-run --Werror
scripts/check-layers.sh
git ls-files -z '*.sh' .ci/run benchmarks/run benchmarks/kit/run | xargs -0 shellcheck
"$tools/bin/ruff" check .
"$tools/bin/ruff" format --check .
"$tools/bin/mypy" benchmarks/driver examples python

# Users compile each file by itself. The tests' unity builds would hide an include that it lacks.
cmake -S . -B "$build-files" -G Ninja -DPIPEGPU_BUILD_TESTS=OFF --log-level=WARNING
ninja -C "$build-files" -t commands | sed -n 's/ -c .*\.cpp$/& -fsyntax-only/p' |
  (cd "$build-files" && xargs -d '\n' -n 1 -P "$(nproc)" sh -c)

# A unity build parses PETSc's and GoogleTest's headers once a target, not once a file.
cmake -S . -B "$build" -G Ninja -DCMAKE_UNITY_BUILD=ON -DCMAKE_UNITY_BUILD_BATCH_SIZE=0 \
  -DPIPEGPU_BUILD_BENCHMARKS=ON --log-level=WARNING
tidy() {
  run-clang-tidy -quiet -p "$build" -j "$(nproc)" -extra-arg=-Wno-unknown-warning-option "$@" \
    >"$build/tidy.txt" 2>&1 || {
    grep -v -e 'clang-tidy.* -p=' -e 'warnings generated' "$build/tidy.txt"
    exit 1
  }
}
tidy '^(?!.*/kernel_table\.cpp$)'
# The path analyser would take eight minutes over the kernels, once for each instruction set.
tidy '-checks=-clang-analyzer-*' '/kernel_table\.cpp$'
echo "Format and lint are clean."
