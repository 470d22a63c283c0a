#!/usr/bin/env bash
# Installs what is missing, then builds and tests each configuration named.
#
#   scripts/test.sh [--matrices FOLDER] [--brief] [CONFIGURATION...] [-- ctest arguments]
#
#   system     the PETSc of PETSC_DIR, of the active conda environment, or Debian's (the default)
#   sanitize   the same under AddressSanitizer and UBSan
#   threads    the threaded tests alone, under ThreadSanitizer
#   intel      the same with Intel's OpenCL runtime in place of PoCL
#   newest, cuda, int64, single, debug
#              a PETSc that scripts/build-petsc.sh builds and caches
#   all        every one of these
#
# --brief leaves out CUDA, the GPU shape, the device limits, the choice among several GPUs,
# OpenCL on several ranks, most drawn systems of real sizes, and most tests on 3 or 4 ranks.
# For `newest` it also leaves out the kernels' own tests.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)

matrices=""
cuda=ON
slow=""
configurations=()
while [[ $# -gt 0 && $1 != -- ]]; do
  case $1 in
    --matrices) matrices=$(cd "$2" && pwd); shift ;;
    --brief)
      cuda=OFF
      slow='opencl-gpu|oclgrind|group-limit|shared-cache|^mat.*np3'
      slow+='|opencl-cpu\.np|ksp-(columns|postponed)\.host\.np|differential-sized-more'
      slow+='|busy-gpu|two-gpus|one-rank-has-a-gpu'
      ;;
    all) configurations+=(system sanitize threads intel newest cuda int64 single debug) ;;
    system | sanitize | threads | intel | newest | cuda | int64 | single | debug) configurations+=("$1") ;;
    *) sed -n '2,16s/^# \{0,1\}//p' "$0" >&2; exit 2 ;;
  esac
  shift
done
[[ $# -eq 0 ]] || shift
[[ ${#configurations[@]} -gt 0 ]] || configurations=(system)

# The runtime's own .icd file names a path that does not exist.
intel_vendors() {
  local home=${XDG_CACHE_HOME:-$HOME/.cache}/pipegpu-intel-opencl
  if [[ ! -e $home/vendors/intel.icd ]]; then
    python3 -m venv "$home"
    "$home/bin/pip" install --quiet intel-opencl-rt intel-cmplr-lib-rt
    mkdir -p "$home/vendors"
    echo "$home/lib/libintelocl.so" >"$home/vendors/intel.icd"
  fi >&2
  echo "$home/vendors"
}

test_configuration() (
  local name=$1 build=$root/build/$1 options=() targets=(all)
  shift
  case $name in
    system) options=(-DPIPEGPU_TEST_INSTALL=ON) ;;
    sanitize) options=(-DPIPEGPU_SANITIZE=ON -DCMAKE_BUILD_TYPE=None '-DCMAKE_CXX_FLAGS=-O1 -g1') ;;
    threads)
      options=(-DPIPEGPU_SANITIZE_THREADS=ON -DCMAKE_BUILD_TYPE=None '-DCMAKE_CXX_FLAGS=-O1 -g1'
        -DPIPEGPU_CUDA=OFF)
      targets=(device_scenarios kernel_tests)
      set -- -L threads "$@"
      ;;
    intel)
      "$root/scripts/install-packages.sh" petsc-source
      build=$root/build/system
      OCL_ICD_VENDORS=$(intel_vendors)
      export OCL_ICD_VENDORS
      set -- -L opencl "$@"
      ;;
    *)
      "$root/scripts/install-packages.sh" petsc-source
      options=(-DPETSC_DIR="$("$root/scripts/build-petsc.sh" "$name")" -DPETSC_ARCH=)
      ;;
  esac
  # One configuration compiles for every GPU architecture; that is enough.
  [[ $build == "$root/build/system" ]] || options+=(-DPIPEGPU_CUDA_ARCHITECTURES=80)

  # The kernels' tests use no PETSc, and `newest` has the types of `system`.
  [[ -z $slow || $name != newest ]] || slow+='|^kernels\.'

  echo "==== $name ===="
  cmake -S "$root" -B "$build" -G Ninja -DPIPEGPU_WARNINGS_AS_ERRORS=ON -DCMAKE_UNITY_BUILD=ON \
    -DCMAKE_CXX_COMPILER_LAUNCHER="$(command -v ccache || true)" -DPIPEGPU_CUDA="$cuda" \
    -DPIPEGPU_TEST_MATRICES="$matrices" "${options[@]}"
  cmake --build "$build" --parallel "$(nproc)" --target "${targets[@]}"
  ctest --test-dir "$build" --parallel "$(nproc)" --output-on-failure --no-tests=error \
    ${slow:+-E "$slow"} "$@"
)

"$root/scripts/install-packages.sh" build test
for configuration in "${configurations[@]}"; do
  test_configuration "$configuration" "$@"
done
