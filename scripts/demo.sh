#!/usr/bin/env bash
# Installs what is missing, builds, and looks for the best options of stock PETSc and of pipegpu.
# It ends with the true residual of each choice, and the kernels that ran it. Arguments go to
# pipegpu-compare: give it a matrix file, or it takes a finite-element Poisson problem.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
build=$root/build/release

"$root/scripts/install-packages.sh" build
rm -f "$build/CMakeCache.txt"  # it may be for the PETSc of another environment
cmake -S "$root" -B "$build" -G Ninja -DPIPEGPU_BUILD_TESTS=OFF -DCMAKE_UNITY_BUILD=ON --log-level=WARNING
cmake --build "$build" --target pipegpu-compare
"$build/pipegpu-compare" "$@" -search
