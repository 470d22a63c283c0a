#!/usr/bin/env bash
# install_test.sh prefix|package|git|makefile SOURCE BUILD
set -euo pipefail
route=$1 source=$2 build=$3
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"
prefix=$work/prefix

fail() { echo "FAILED: $*" >&2; exit 1; }

solves() {
  "$@" -ksp_view | tee solve.txt
  grep -q 'type: pipecg-gpu' solve.txt || fail "$1 did not use the plugin"
}

copy_sources() {
  mkdir sources
  cp -r "$source"/{CMakeLists.txt,LICENSE,makefile.petsc,cmake,include,kernels,scripts,src} sources
}

configure_consumer() {
  mkdir consumer
  cp "$source"/tests/install/consumer/CMakeLists.txt "$source"/examples/{linked.c,laplacian.h} consumer
  cmake -S consumer -B consumer/build "$@"
  cmake --build consumer/build
}

# Checks the library, and loads it into a program that was built without it.
check_plugin() {
  local library
  library=$(find "$prefix" -name libpipegpu.so)
  [[ $(readlink -f "$library") == *.so.[0-9]*.[0-9]*.[0-9]* ]] || fail "the library has no version"
  if readelf -d "$library" | grep -F -e "$build" -e "$source"; then fail "it refers to its build"; fi
  local symbol
  for symbol in $(nm -D --defined-only --format=just-symbols "$library"); do
    [[ $symbol == PetscDLLibraryRegister_pipegpu ]] || grep -qw "$symbol" "$prefix/include/pipegpu.h" ||
      fail "$symbol is exported but not public"
  done
  solves "$build/tests/examples/example_options_only" -dll_append "$library" -ksp_type pipecg-gpu
}

case $route in
  prefix)
    cmake --install "$build" --prefix "$work/first"
    mv first "$prefix" # an installation can be moved
    check_plugin
    configure_consumer -DCMAKE_PREFIX_PATH="$prefix"
    solves consumer/build/linked
    "$prefix/bin/pipegpu-compare" -model poisson -model_size 15 -pipegpu_backend host
    ;;
  package)
    if ! command -v dpkg-shlibdeps; then
      echo "Skipped: a .deb needs dpkg-dev"
      exit 77
    fi
    cpack --config "$build/CPackConfig.cmake" -B "$work/package"
    dpkg-deb --field package/*.deb Depends | grep libpetsc || fail "the package does not depend on PETSc"
    dpkg-deb --extract package/*.deb root
    prefix=$work/root/usr
    check_plugin
    PKG_CONFIG_PATH=$(dirname "$(find "$prefix" -name pipegpu.pc)")
    export PKG_CONFIG_PATH
    read -ra flags < <(pkg-config --cflags --libs pipegpu)
    cc "$source/examples/linked.c" "${flags[@]}" -Wl,-rpath,"$(pkg-config --variable=libdir pipegpu)" -o linked
    solves ./linked
    ;;
  git)
    copy_sources
    git -C sources init --quiet --initial-branch main
    git -C sources add .
    git -C sources -c user.name=test -c user.email=test@example.invalid commit --quiet -m sources
    configure_consumer -DPIPEGPU_URL="file://$work/sources" -DCMAKE_BUILD_TYPE=None -DCMAKE_UNITY_BUILD=ON -DPIPEGPU_CUDA=OFF
    solves consumer/build/linked
    cmake --install consumer/build --prefix "$prefix"
    rm -rf consumer sources
    check_plugin
    ;;
  makefile)
    copy_sources
    make -C sources -f makefile.petsc install PREFIX="$prefix" OPTIMISE=-O0 CUDA_ARCHITECTURES=80
    rm -rf sources
    check_plugin
    ;;
  *) fail "unknown route $route" ;;
esac
