#!/usr/bin/env bash
# Installs the Debian or Ubuntu packages of the named groups that are missing.
#
#   scripts/install-packages.sh build [test] [petsc-source] [lint] [benchmark] [tutorials] [kit]
set -euo pipefail

packages=()
for group in "$@"; do
  case $group in
    build)
      packages+=(g++ cmake ninja-build pkg-config zlib1g-dev libarchive-dev ocl-icd-opencl-dev pocl-opencl-icd)
      [[ -n ${PETSC_DIR:-} ]] || packages+=(libpetsc-real-dev libopenblas-dev)
      ;;
    test) packages+=(ccache clang libgtest-dev gfortran oclgrind python3-petsc4py python3-petsc4py-real python3-venv git make file dpkg-dev petsc-examples) ;;
    petsc-source) packages+=(mpich libmpich-dev libopenblas-dev liblapack-dev python3-venv make) ;;
    lint) packages+=(clang clang-format clang-tidy shellcheck python3-venv git) ;;
    benchmark) packages+=(libviennacl-dev python3-markdown python3-matplotlib python3-scipy python3-tqdm) ;;
    tutorials) packages+=(petsc-examples libslepc-real-dev slepc-examples) ;;
    kit) packages+=(libgtest-dev libblas-dev liblapack-dev python3-venv make xz-utils) ;;
    *) echo "$0: unknown group $group" >&2; exit 2 ;;
  esac
done

if [[ -z ${PETSC_DIR:-} && -e ${CONDA_PREFIX:-/nonexistent}/lib/petsc/conf/petscvariables ]] ||
  [[ -n ${CONDA_PREFIX:-} && ${PETSC_DIR:-} == "$CONDA_PREFIX"* ]]; then
  echo "Using the PETSc in $CONDA_PREFIX, and installing nothing. If the build lacks something:" >&2
  echo "  conda install -c conda-forge cxx-compiler cmake ninja zlib libarchive gtest" >&2
  exit 0
fi

if ! command -v apt-get >/dev/null; then
  echo "This is not Debian or Ubuntu: install the equivalents of ${packages[*]} yourself." >&2
  exit 0
fi

# The names of PETSc's and SLEPc's examples hold their versions.
pattern_of() { if [[ $1 == *-examples ]]; then echo "lib${1%-*}3*-dev-examples"; else echo "$1"; fi; }

missing=()
for package in "${packages[@]}"; do
  status=$(dpkg-query -W -f '${db:Status-Status}\n' "$(pattern_of "$package")" 2>/dev/null || true)
  grep -qx installed <<<"$status" || missing+=("$(pattern_of "$package")")
done
[[ ${#missing[@]} -gt 0 ]] || exit 0

as_root=(env DEBIAN_FRONTEND=noninteractive)
[[ $EUID -eq 0 ]] || as_root=(sudo "${as_root[@]}")
echo "Installing ${missing[*]}" >&2
"${as_root[@]}" apt-get update -qq >&2
"${as_root[@]}" apt-get install -y -qq --no-install-recommends "${missing[@]}" >&2
