# Linear systems from files and from meshes, for pipegpu-compare, the tests and the benchmarks.
find_package(ZLIB REQUIRED)
find_package(LibArchive REQUIRED)

# The readers know nothing of PETSc, so the fuzzer can build them alone.
add_library(pipegpu_readers STATIC
  amgx_extras.cpp archive.cpp archive_contents.cpp input_file.cpp line_reader.cpp matrix_file.cpp
  matrix_market.cpp numbers.cpp numpy_array.cpp petsc_binary.cpp read_limits.cpp scipy_matrix.cpp
  sparse_rows.cpp)
target_include_directories(pipegpu_readers PUBLIC "${PROJECT_SOURCE_DIR}/tools")
target_link_libraries(pipegpu_readers PUBLIC ZLIB::ZLIB LibArchive::LibArchive)

add_library(pipegpu_systems STATIC finite_elements.cpp systems.cpp)
target_link_libraries(pipegpu_systems PUBLIC pipegpu_readers PETSc::PETSc)
# An entry and its mirror image must round alike, whichever loop the compiler gives each.
target_compile_options(pipegpu_systems PRIVATE -ffp-contract=off)
