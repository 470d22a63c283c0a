#!/usr/bin/env bash
# Compiles the OpenCL text for an AMD GPU with clang. Fails if a kernel needs scratch memory, or if a
# loop of products waits for each of its loads in turn.
#
#   check-amd-kernels.sh [clang options]   such as -mcpu=gfx1030, or -DPIPEGPU_SINGLE
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

# What ROCm's library would supply
cat >"$scratch/builtins.h" <<'END'
#define get_local_id(axis) __builtin_amdgcn_workitem_id_x()
#define get_group_id(axis) __builtin_amdgcn_workgroup_id_x()
#define barrier(memories) \
  (__builtin_amdgcn_fence(__ATOMIC_ACQ_REL, "workgroup"), __builtin_amdgcn_s_barrier())
#define fma(a, b, c) (sizeof(Real) == 8 ? __builtin_fma(a, b, c) : __builtin_fmaf(a, b, c))
#define sqrt(a) (sizeof(Real) == 8 ? __builtin_sqrt(a) : __builtin_sqrtf(a))
END
"${CLANG:-clang}" -x cl -cl-std=CL1.2 -target amdgcn-amd-amdhsa -mcpu=gfx90a -nogpulib -O3 -S -w \
  -DGROUP_SIZE=192 -DTEAM_SIZE=32 -include "$scratch/builtins.h" -I"$root" "$@" \
  "$root/kernels/opencl.h" -o "$scratch/kernels.s"

# A loop of products is an innermost one that multiplies and stores nothing, and that either loads
# columns or goes through a basis. Its blocks need not follow its header, but each names it.
awk -v fewest=4 '
  function fail(problem) { problems = problems "FAILED: " kernel ": " problem "\n" }

  /^[A-Za-z]+Kernel:/ { names[++count] = kernel = substr($1, 1, length($1) - 1); loops[kernel] = 0 }
  /^\.LBB[0-9_]+:|^; %bb/ { label = substr($1, 3, length($1) - 3); loop = "" }
  match($0, /in Loop: Header=BB[0-9_]+/) { loop = substr($0, RSTART + 16, RLENGTH - 16) }
  /This Inner Loop Header/ { inner[loop = label] }
  /global_load/ { if (++flying[loop] > most[loop]) most[loop] = flying[loop] }
  /global_load_(dword|[su]short) / || kernel ~ /^gmres/ { isProduct[loop] = 1 }
  /global_store/ { stores[loop] = 1 }
  /v_fma/ { multiplies[loop] = 1 }
  match($0, /vmcnt\([0-9]+\)/) {
    left = substr($0, RSTART + 6, RLENGTH - 7) + 0
    if (left < flying[loop]) flying[loop] = left
  }
  /^\.Lfunc_end/ {
    for (loop in inner) {
      if (!isProduct[loop] || !multiplies[loop] || !most[loop] || stores[loop]) continue
      if (!loops[kernel]++ || most[loop] < least[kernel]) least[kernel] = most[loop]
      if (most[loop] < fewest) fail("the loop at " loop " has " most[loop] " in flight")
    }
    split("", inner)
  }
  /; NumVgprs:/ { registers[kernel] = $3 }
  /; ScratchSize:/ && $3 > 0 { fail($3 " bytes of scratch memory") }

  END {
    kernel = "multiplyKernel"
    if (loops[kernel] < 4) fail("its loops were not found")
    printf "%-32s%10s%8s%18s\n", "Kernel", "Registers", "Loops", "Loads in flight"
    for (k = 1; k <= count; ++k)
      printf "%-32s%10s%8s%18s\n", names[k], registers[names[k]], loops[names[k]], least[names[k]]
    printf "%s", problems ? problems : "No scratch memory, and the loads of every product overlap.\n"
    exit problems != ""
  }' "$scratch/kernels.s"
