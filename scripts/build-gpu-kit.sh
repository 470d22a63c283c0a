#!/usr/bin/env bash
# Builds the archive that tests and races the plugin on a GPU machine with no network: docs/gpus.md.
#
#   scripts/build-gpu-kit.sh [ARCHITECTURE]    80 for an A100; 90, the default, for an H100
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
architecture=${1:-90}
if [[ ! $architecture =~ ^[0-9]+$ ]]; then
  sed -n '2,4s/^# \{0,1\}//p' "$0" >&2
  exit 2
fi
if ! command -v nvcc >/dev/null; then
  echo "$0: the CUDA Toolkit's nvcc must be on the path" >&2
  exit 1
fi
name=pipegpu-kit-sm$architecture
build=$root/build/kit-sm$architecture
kit=$build/$name
most_bytes=40000000

"$root/scripts/install-packages.sh" build kit
petsc=$("$root/scripts/build-petsc.sh" kit "$architecture")

export NVCC_APPEND_FLAGS="${NVCC_APPEND_FLAGS:-} -lineinfo"  # so that compute-sanitizer names lines
cmake -S "$root" -B "$build" -G Ninja --log-level=WARNING -DPETSC_DIR="$petsc" -DPETSC_ARCH= \
  -DPIPEGPU_CUDA_ARCHITECTURES="$architecture" -DPIPEGPU_BUILD_BENCHMARKS=ON -DCMAKE_UNITY_BUILD=ON \
  -DCMAKE_DISABLE_FIND_PACKAGE_LibArchive=ON -DCMAKE_SKIP_RPATH=ON \
  -DCMAKE_CXX_COMPILER_LAUNCHER="$(command -v ccache || true)"
programs=(tests/kernels/kernel_tests tests/ksp/ksp_tests tests/mat/mat_tests
  tests/cuda/cuda_petsc_tests bench-petsc bench-device)
cmake --build "$build" --parallel "$(nproc)" --target cuda_standin "${programs[@]##*/}"

rm -rf "$kit"
mkdir -p "$kit"/{bin,lib,standin,licences}
cp "${programs[@]/#/$build/}" "$kit/bin"
cp "$build"/libpipegpu.so.? "$build/libpipegpu-impl.so" "$kit/lib"
ln -s "$(basename "$kit"/lib/libpipegpu.so.?)" "$kit/lib/libpipegpu.so"
cp "$build/tests/cuda/standin/libcuda.so.1" "$kit/standin"

# All that they load, but for the C library and CUDA's. The reference BLAS is a third of OpenBLAS.
system=/usr/lib/$(gcc -print-multiarch)
LD_LIBRARY_PATH=$kit/lib:$petsc/lib:$system/blas:$system/lapack ldd "$kit"/bin/* "$kit"/lib/*.so |
  awk '$3 ~ /^\// && $1 !~ /^lib(c|m|dl|rt|pthread|pipegpu|cu.*|nv.*)\.so/ { print $3 }' | sort -u |
  while read -r library; do
    cp "$library" "$kit/lib"
    package=$(dpkg-query -S "$(realpath "$library" | sed 's|^/usr|*|')" 2>/dev/null | cut -d: -f1) || continue
    cp "/usr/share/doc/$package/copyright" "$kit/licences/$package"
  done
strip "$kit"/bin/* "$kit"/lib/*.so* "$kit"/standin/*
cp "$root/LICENSE" "$kit/licences/pipegpu"
cp "$petsc/LICENSE" "$kit/licences/petsc"

cp "$root"/benchmarks/kit/{run,report.awk} "$build/tests/ksp/ksp_tests.filter" "$kit"
echo "pipegpu $(git -C "$root" describe --always --dirty 2>/dev/null || true) for sm_$architecture;" \
  "PETSc $(sed -n 's/^Version: //p' "$petsc/lib/pkgconfig/PETSc.pc") at -O3, without MPI, on the reference BLAS;" \
  "CUDA $(nvcc --version | sed -n 's/.*release \([0-9.]*\).*/\1/p');" \
  "$(getconf GNU_LIBC_VERSION)" >"$kit/VERSION"

archive=$root/build/$name.tar.xz
tar -C "$build" -I 'xz -T0' -cf "$archive" "$name"
bytes=$(stat -c %s "$archive")
echo "$archive: $((bytes / 1000000)) MB"
if ((bytes > most_bytes)); then
  echo "$0: that is over $((most_bytes / 1000000)) MB" >&2
  exit 1
fi
