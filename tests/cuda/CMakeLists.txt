if(NOT PIPEGPU_HAVE_CUDA)
  pipegpu_add_skipped_test(cuda "pipegpu was built without the CUDA Toolkit")
  return()
endif()

pipegpu_add_test(NAME cuda-spills LABELS cuda
  COMMAND "${PROJECT_SOURCE_DIR}/scripts/check-cuda-kernels.sh" "${PIPEGPU_CUDA_REPORT}")

if(NOT CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64")
  pipegpu_add_skipped_test(cuda-standin "the stand-in for the CUDA driver needs an x86-64 processor")
  return()
endif()
add_subdirectory(standin)

add_executable(cuda_device_tests
  driver_test.cpp graph_test.cpp strictness_test.cpp transfer_test.cpp)
target_link_libraries(cuda_device_tests PRIVATE
  pipegpu_core cuda_standin cuda_standin_block GTest::gtest_main)
pipegpu_add_test(NAME cuda-device COMMAND cuda_device_tests LABELS cuda)
