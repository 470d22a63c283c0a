# The programs behind benchmarks/run. Each prints its measurements as CSV; see docs/benchmarks.md.
set(CMAKE_RUNTIME_OUTPUT_DIRECTORY "${PROJECT_BINARY_DIR}")

add_executable(bench-petsc bench_petsc.cpp)
target_link_libraries(bench-petsc PRIVATE pipegpu pipegpu_systems)

add_executable(bench-direct bench_direct.cpp)
target_link_libraries(bench-direct PRIVATE pipegpu pipegpu_systems)

# Stock PETSc's memory must not include the plugin, so this one loads it by option.
add_executable(bench-large bench_large.cpp)
target_link_libraries(bench-large PRIVATE pipegpu_systems)
add_dependencies(bench-large pipegpu)

add_executable(bench-device bench_device.cpp)
target_link_libraries(bench-device PRIVATE pipegpu_core)

# The driver links it into PETSc's tutorials. Here it only meets the warnings and the lint.
add_library(solve-clock OBJECT solve_clock.c)
target_link_libraries(solve-clock PRIVATE PETSc::PETSc)

list(JOIN PETSc_MPIEXEC " " launcher)
file(WRITE "${PROJECT_BINARY_DIR}/bench-petsc.txt" "petsc-${PETSc_VERSION}\n${launcher}\n")

add_custom_target(benchmarks DEPENDS bench-petsc bench-direct bench-large bench-device)

find_path(VIENNACL_INCLUDE_DIR viennacl/linalg/cg.hpp)
find_package(OpenCL QUIET)
find_package(OpenMP QUIET COMPONENTS CXX)
if(VIENNACL_INCLUDE_DIR AND OpenCL_FOUND AND OpenMP_CXX_FOUND)
  add_executable(bench-viennacl EXCLUDE_FROM_ALL bench_viennacl.cpp)
  target_include_directories(bench-viennacl SYSTEM PRIVATE "${VIENNACL_INCLUDE_DIR}")
  target_compile_options(bench-viennacl PRIVATE -march=native)  # a peer at its best
  target_link_libraries(bench-viennacl PRIVATE pipegpu_systems OpenCL::OpenCL OpenMP::OpenMP_CXX)
  add_dependencies(benchmarks bench-viennacl)
endif()
