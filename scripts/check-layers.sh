#!/usr/bin/env bash
# Fails if an include points from one folder to a later one in this list. A file belongs to the
# longest folder that holds it; those directly in kernels/ but arguments.h assemble all the others.
set -euo pipefail
cd "$(dirname "$0")/.."

layers='kernels/arguments.h kernels/platform/ kernels/matrix/ kernels/preconditioners/
  kernels/solvers/ kernels/schedules/ kernels/
  src/device/ src/policy/ src/matrix/ src/preconditioners/ src/solvers/
  src/petsc/ src/petsc/patches/ src/petsc/mat/ src/petsc/pc/ src/petsc/ksp/ src/petsc/entry/'

grep -r '^#include "[a-z]*/' kernels src | awk -v layers="$layers" -F '[:"]' '
  function layerOf(path,    at, found) {
    for (at = 1; at <= count; ++at)
      if (index(path, folders[at]) == 1 && length(folders[at]) > length(folders[found])) found = at
    return found
  }
  BEGIN { count = split(layers, folders, " ") }
  layerOf($3 ~ /^kernels/ ? $3 : "src/" $3) > layerOf($1) {
    print $1 " includes " $3 ", which lies above it"
    failed = 1
  }
  END { exit failed }'
