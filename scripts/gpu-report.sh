#!/usr/bin/env bash
# Installs and builds what is missing, tests this machine's devices, races them for ten minutes, and
# writes one report. It uses the PETSc of PETSC_DIR, or Debian's. --help lists the arguments.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
build=${PIPEGPU_BUILD:-$root/build/gpu-report}

"$root/scripts/install-packages.sh" build test benchmark
if [[ ${1:-} != --help ]]; then
  cmake -S "$root" -B "$build" -G Ninja -DPIPEGPU_BUILD_BENCHMARKS=ON -DCMAKE_UNITY_BUILD=ON \
    --log-level=WARNING
  cmake --build "$build" --target all benchmarks
fi

# The system's Python has the packages that were just installed.
PYTHONPATH=$root/benchmarks exec /usr/bin/python3 -m driver.gpu_report --build "$build" \
  --output "$build/out" "$@"
