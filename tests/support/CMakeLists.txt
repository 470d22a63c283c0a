add_library(pipegpu_test_support STATIC
  algebra.cpp environment.cpp lattice.cpp main.cpp yield_when_idle.cpp)
# A program with a main of its own must be able to leave this one in the archive.
set_source_files_properties(main.cpp PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON)
# These make large matrices.
set_source_files_properties(algebra.cpp lattice.cpp PROPERTIES COMPILE_OPTIONS -O1)
target_include_directories(pipegpu_test_support PUBLIC "${PROJECT_SOURCE_DIR}/tests")
target_link_libraries(pipegpu_test_support PUBLIC pipegpu PETSc::PETSc GTest::gtest ${CMAKE_DL_LIBS})
target_link_options(pipegpu_test_support INTERFACE LINKER:--undefined=ucp_worker_progress)
target_compile_definitions(pipegpu_test_support PRIVATE
  PIPEGPU_TEST_MATRICES="${PIPEGPU_TEST_MATRICES}")
