#!/usr/bin/env bash
# Fails if a CUDA kernel spills registers, has a stack frame, is missing for an architecture, or
# fills less than half of a multiprocessor of sm_80 or sm_90.
#
#   check-cuda-kernels.sh [nvcc options]   compile for sm_75, sm_80, sm_90 and sm_120, and check
#   check-cuda-kernels.sh REPORT           check what ptxas said in a build: src/kernels.ptxas.txt
set -euo pipefail

root=$(cd "$(dirname "$0")/.." && pwd)

if [[ $# -eq 1 && $1 != -* ]]; then
  report=$1
else
  scratch=$(mktemp -d)
  trap 'rm -rf "$scratch"' EXIT
  report=$scratch/report
  if ! "${CUDACXX:-nvcc}" --options-file "$root/src/device/cuda/nvcc.options" "$@" \
    '-gencode=arch=compute_75,code=[sm_75,sm_120]' '-gencode=arch=compute_80,code=[sm_80,sm_90]' \
    -I"$root" -I"$root/src" \
    "$root/src/device/cuda/kernels.cu" -o "$scratch/kernels.fatbin" 2>"$report"; then
    cat "$report" >&2
    exit 1
  fi
fi

kernels=$("${CXX:-c++}" -E -P -x c++ -I"$root" '-DLISTED(name)=name##Kernel' \
  "$root"/kernels/{list,cuda_list}.h | tr '\n' ' ')

# These run as a single block.
alone=$("${CXX:-c++}" -E -P -x c++ -I"$root" '-DFUSED_SEQUENCE(name,stages)=name##Kernel' \
  "$root/kernels/schedules/listing.h" | tr '\n' ' ')

awk -v kernels="$kernels" -v alone=" $alone " -v quote="'" '
  function fail(problem) { problems = problems "FAILED: " problem "\n" }

  # As in the occupancy calculator of NVIDIA: each quarter of a multiprocessor has 16,384 registers,
  # of which a warp takes multiples of 256. A block has 6 warps, and a multiprocessor at most 64.
  function occupancy(count,  warps) {
    warps = 4 * int(16384 / (256 * int((count + 7) / 8)))
    return 6 * int((warps < 64 ? warps : 64) / 6) / 64
  }

  /Compiling entry function/ {
    split($0, quoted, quote)
    kernel = quoted[2]
    target = quoted[4]
    if (!(target in seen)) targets[++targetCount] = target
    seen[target]
  }
  /bytes stack frame/ {
    measured[kernel, target]
    if ($1 + $5 + $9 > 0) fail(kernel " on " target ":" $0)
  }
  /Used [0-9]+ registers/ {
    registers[kernel, target] = $5
    if (target ~ /^sm_[89]0$/ && !index(alone, " " kernel " ") && occupancy($5) < 0.5)
      fail(kernel " on " target ": " $5 " registers give an occupancy of " occupancy($5))
  }

  END {
    kernelCount = split(kernels, names, " ")
    if (!kernelCount || !targetCount) fail("no kernel was compiled")
    printf "%-32s", "Registers"
    for (t = 1; t <= targetCount; ++t) printf "%8s", targets[t]
    for (k = 1; k <= kernelCount; ++k) {
      printf "\n%-32s", names[k]
      for (t = 1; t <= targetCount; ++t) {
        printf "%8s", registers[names[k], targets[t]]
        if (!((names[k], targets[t]) in measured)) fail(names[k] " is missing for " targets[t])
      }
    }
    printf "\n%s", problems ? problems : "No spills, no stack frames, and no low occupancy.\n"
    exit problems != ""
  }' "$report"
