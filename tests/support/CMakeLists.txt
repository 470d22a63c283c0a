add_library(pipegpu_test_support STATIC algebra.cpp environment.cpp main.cpp yield_when_idle.cpp)
target_include_directories(pipegpu_test_support PUBLIC "${PROJECT_SOURCE_DIR}/tests")
target_link_libraries(pipegpu_test_support PUBLIC pipegpu PETSc::PETSc GTest::gtest ${CMAKE_DL_LIBS})
target_link_options(pipegpu_test_support INTERFACE LINKER:--undefined=ucp_worker_progress)
target_compile_definitions(pipegpu_test_support PRIVATE
  PIPEGPU_TEST_MATRICES="${PIPEGPU_TEST_MATRICES}")
