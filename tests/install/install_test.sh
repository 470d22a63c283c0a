#!/usr/bin/env bash
# install_test.sh prefix|package|git|makefile|pip|environments SOURCE BUILD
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

commit_sources() {
  git -C sources init --quiet --initial-branch main
  git -C sources add .
  git -C sources -c user.name=test -c user.email=test@example.invalid commit --quiet -m sources
}

# fails_with MESSAGE COMMAND...
fails_with() {
  ! "${@:2}" >output.txt 2>&1 || fail "it has not failed: ${*:2}"
  tr -s ' \n' ' ' <output.txt | grep -q -- "$1" || fail "expected '$1' in: $(cat output.txt)"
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
  if readelf -d "$library" | grep 'NEEDED.*lib\(petsc\|mpi\)'; then fail "-dll_append would make PETSc global"; fi
  if readelf -d "$library" "${library%.so}-impl.so" | grep -v '^File' | grep -F -e "$build" -e "$source"; then fail "it refers to its build"; fi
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
    commit_sources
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
  pip)
    if ! env -u PETSC_DIR /usr/bin/python3 -c 'import petsc4py, ensurepip'; then
      echo "Skipped: it needs python3-petsc4py and python3-venv"
      exit 77
    fi
    unset PETSC_DIR PETSC_ARCH
    copy_sources
    cp -r "$source"/{README.md,pyproject.toml,python,tools} sources
    commit_sources
    /usr/bin/python3 -m venv --system-site-packages venv
    /usr/bin/python3 -m venv --without-pip bare
    fails_with "has no petsc4py. Install it first" venv/bin/pip --python bare install ./sources
    SKBUILD_CMAKE_BUILD_TYPE=None CMAKE_ARGS=-DPIPEGPU_CUDA=OFF venv/bin/pip install "git+file://$work/sources"
    rm -rf sources
    venv/bin/python -m pipegpu "$source/examples/options_only.py" -pc_type jacobi | tee summary.txt
    grep -q 'in pipegpu: ' summary.txt || fail "nothing was replaced"
    venv/bin/pipegpu-compare -model poisson -model_size 15 -pipegpu_backend host
    solves "$build/tests/examples/example_options_only" -dll_append "$(venv/bin/python -m pipegpu --library)" \
      -ksp_type pipecg-gpu
    ;;
  environments)
    # As much of a conda environment as the build looks at: another MPI first on the path, and a PETSc.
    mkdir -p conda/{bin,lib/petsc/conf}
    printf '#!/bin/sh\necho gcc -L%s -lmpi\n' "$work/conda/lib" >conda/bin/mpicc
    printf '#!/bin/sh\necho apt was called; exit 1\n' | tee conda/bin/apt-get >conda/bin/dpkg-query
    chmod +x conda/bin/*
    touch conda/lib/libmpi.so conda/lib/petsc/conf/petscvariables
    configure=(cmake -S "$source" -B folder -DPIPEGPU_BUILD_TESTS=OFF -DPIPEGPU_CUDA=OFF)
    PATH=$work/conda/bin:$PATH "${configure[@]}"
    if grep -r "$work/conda" folder/pipegpu.pc; then fail "the MPI is another installation's"; fi
    grep -q -- -lmpi folder/pipegpu.pc || fail "there is no MPI"
    unset PETSC_DIR PETSC_ARCH
    export CONDA_PREFIX=$work/conda
    fails_with "the environment now has that in $CONDA_PREFIX" "${configure[@]}"
    PATH=$work/conda/bin:$PATH "$source/scripts/install-packages.sh" build test
    ;;
  *) fail "unknown route $route" ;;
esac
