find_package(GTest)
if(NOT GTest_FOUND)
  message(STATUS "pipegpu: GoogleTest was not found, so the tests are not built")
  return()
endif()

set(PIPEGPU_TEST_MATRICES "" CACHE PATH "A folder of Matrix Market files for the tests that need them")

# Test code compiles several times faster without optimisation, and is not what takes the time.
add_compile_options(-O0)

include(support/testing.cmake)
include(support/languages.cmake)

file(GLOB suites CONFIGURE_DEPENDS */CMakeLists.txt)
foreach(suite IN LISTS suites)
  cmake_path(GET suite PARENT_PATH folder)
  add_subdirectory("${folder}")
endforeach()
