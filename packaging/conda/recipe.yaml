# From the repository's root:
#   rattler-build build --recipe packaging/conda --channel conda-forge
# A feedstock would take the source from a release's archive, and variants.yaml from its pinning.
context:
  version: "0.1.0"

package:
  name: pipegpu
  version: ${{ version }}

source:
  path: ../..

build:
  number: 0
  string: mpi_${{ mpi }}_h${{ hash }}_0
  skip: not linux
  script:
    env:
      CMAKE_GENERATOR: Ninja
    content:
      - ${{ PYTHON }} -m pip install . --no-deps --no-build-isolation -vv
        -C cmake.define.PETSC_DIR=$PREFIX -C cmake.define.PIPEGPU_CUDA=OFF
      # For programs in C, C++ and Fortran
      - ln -sr $SP_DIR/pipegpu/lib/libpipegpu.so $PREFIX/lib/libpipegpu.so
      - ln -sr $SP_DIR/pipegpu/include/pipegpu.h $PREFIX/include/pipegpu.h

requirements:
  build:
    - ${{ compiler('c') }}
    - ${{ compiler('cxx') }}
    - ${{ stdlib('c') }}
    - cmake
    - ninja
  host:
    - python
    - pip
    - scikit-build-core >=0.11
    - ${{ mpi }}
    - petsc ${{ petsc }}.* real_*
    - petsc4py
    - libblas
    - liblapack
    - libarchive
    - ocl-icd
    - opencl-headers
    - zlib
  run:
    - python
    - petsc4py

tests:
  - python:
      imports:
        - pipegpu
  - files:
      source:
        - examples/poisson.py
    script:
      - python -m pipegpu examples/poisson.py | grep "chose pipeamg-gpu"
      - mpiexec -n 2 python -m pipegpu examples/poisson.py | grep "chose pipeamg-gpu"
      - pipegpu-compare -model_size 31 -pipegpu_backend host

about:
  summary: Fused Krylov solvers for PETSc and petsc4py
  license: BSD-2-Clause
  license_file: LICENSE
