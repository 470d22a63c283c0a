#!/usr/bin/env bash
# Builds a PETSc release, with MPICH unless it is for the kit, caches it, and prints its prefix.
#
#   PETSC_DIR=$(scripts/build-petsc.sh [FLAVOUR]) cmake -S . -B build/FLAVOUR
set -euo pipefail

flavour=${1:-newest}
version=3.26.2
optimise=-O0  # enough for the tests, and it builds several times sooner
cpu=""
extra=()
compilers=(--with-cc=mpicc.mpich --with-cxx=mpicxx.mpich --with-mpiexec=mpiexec.mpich)
case $flavour in
  newest) ;;
  native)  # the benchmark's peer, which runs only on the kind of CPU that built it
    optimise='-O3 -march=native'
    cpu=-$(grep -m1 -E '^(flags|Features)' /proc/cpuinfo | cksum | cut -d' ' -f1)
    ;;
  cuda) extra=(--with-cuda --with-cuda-arch=80 CUDAOPTFLAGS=-O0) ;;
  kit)  # the peer in scripts/build-gpu-kit.sh, for the GPU architecture that follows
    optimise=-O3 cpu=-sm${2:?name an architecture, such as 90}
    compilers=(--with-cc=gcc --with-cxx=g++ --with-mpi=0)
    extra=(--with-cuda "--with-cuda-arch=$2" CUDAOPTFLAGS=-O3 '--with-blaslapack-lib=-llapack -lblas')
    ;;
  int64) extra=(--with-64-bit-indices) ;;
  single) extra=(--with-precision=single) ;;
  debug) version=3.22.5 extra=(--with-debugging=1) ;;
  *) echo "usage: $0 [newest|native|cuda|kit ARCHITECTURE|int64|single|debug]" >&2; exit 2 ;;
esac

cache=${PIPEGPU_PETSC_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/pipegpu-petsc}
prefix=$cache/$flavour-$version$cpu

build() {
  local work=$prefix.build
  rm -rf "$work" "$prefix"
  mkdir -p "$work"
  python3 -m venv "$work/venv"
  "$work/venv/bin/pip" download --no-deps --no-binary petsc --dest "$work" "petsc==$version"
  tar -xzf "$work/petsc-$version.tar.gz" -C "$work"
  cd "$work/petsc-$version"
  unset PETSC_DIR PETSC_ARCH
  python3 ./configure --prefix="$prefix" "${compilers[@]}" --with-fc=0 --with-debugging=0 --with-x=0 \
    COPTFLAGS="$optimise" CXXOPTFLAGS="$optimise" "${extra[@]}"
  make MAKE_NP="$(nproc)" MAKE_LOAD=100 all
  make install
  cp LICENSE "$prefix"
  cd "$cache"
  rm -rf "$work"
  touch "$prefix/complete"
}

if [[ ! -e $prefix/complete ]]; then
  mkdir -p "$cache"
  echo "Building PETSc $version ($flavour), which takes several minutes; log: $prefix.log" >&2
  trap 'tail -n 40 "$prefix.log" >&2' ERR
  (build) >"$prefix.log" 2>&1
fi
echo "$prefix"
