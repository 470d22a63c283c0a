# Linear systems from files and from meshes, for pipegpu-compare, the tests and the benchmarks.
find_package(ZLIB)
if(NOT ZLIB_FOUND)
  message(FATAL_ERROR "pipegpu-compare needs zlib with its headers: conda install -c conda-forge zlib, or "
                      "apt install zlib1g-dev. PIPEGPU_BUILD_TOOLS=OFF leaves the program out.")
endif()
find_package(LibArchive)

# The readers know nothing of PETSc, so the fuzzer can build them alone.
add_library(pipegpu_readers STATIC
  amgx_extras.cpp archive_contents.cpp foreign_formats.cpp harwell_boeing.cpp input_file.cpp
  line_reader.cpp matrix_file.cpp matrix_market.cpp number_table.cpp numbers.cpp numpy_array.cpp
  packing.cpp petsc_binary.cpp petsc_text.cpp read_limits.cpp scipy_matrix.cpp sparse_rows.cpp
  system_finder.cpp text_file.cpp triangle.cpp)
target_include_directories(pipegpu_readers PUBLIC "${PROJECT_SOURCE_DIR}/tools")
target_link_libraries(pipegpu_readers PUBLIC ZLIB::ZLIB)
if(PIPEGPU_SANITIZE AND CMAKE_CXX_COMPILER_ID STREQUAL GNU)  # a false alarm inside <regex>
  target_compile_options(pipegpu_readers PRIVATE -Wno-maybe-uninitialized)
endif()
if(LibArchive_FOUND)
  target_sources(pipegpu_readers PRIVATE archive.cpp)
  target_link_libraries(pipegpu_readers PUBLIC LibArchive::LibArchive)
else()
  message(STATUS "pipegpu: libarchive was not found, so pipegpu-compare will unpack only gzip")
  target_sources(pipegpu_readers PRIVATE absent_archive.cpp)
endif()

add_library(pipegpu_systems STATIC finite_elements.cpp systems.cpp)
target_link_libraries(pipegpu_systems PUBLIC pipegpu_readers PETSc::PETSc)
# An entry and its mirror image must round alike, whichever loop the compiler gives each.
target_compile_options(pipegpu_systems PRIVATE -ffp-contract=off)
