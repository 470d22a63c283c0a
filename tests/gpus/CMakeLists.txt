# What the plugin would do on GPUs that no test machine has.
add_executable(gpu_plan_tests balance_test.cpp choice_test.cpp policy_test.cpp
  substitution_test.cpp)
target_include_directories(gpu_plan_tests PRIVATE "${PROJECT_SOURCE_DIR}/tests")
target_compile_definitions(gpu_plan_tests PRIVATE PIPEGPU_TEST_MATRICES="${PIPEGPU_TEST_MATRICES}")
target_link_libraries(gpu_plan_tests PRIVATE pipegpu_core pipegpu_systems GTest::gtest_main)
pipegpu_add_test(NAME gpu-plans COMMAND gpu_plan_tests LABELS host)

find_program(PIPEGPU_CLANG clang)
if(PIPEGPU_CLANG)
  pipegpu_add_test(NAME opencl-gpu-amd LABELS opencl ENVIRONMENT "CLANG=${PIPEGPU_CLANG}"
    COMMAND "${PROJECT_SOURCE_DIR}/scripts/check-amd-kernels.sh")
else()
  pipegpu_add_skipped_test(opencl-gpu-amd "clang was not found")
endif()
