if(NOT PIPEGPU_HAVE_CUDA)
  pipegpu_add_skipped_test(cuda "pipegpu was built without the CUDA Toolkit")
  return()
endif()

# Declares a back end to the suites that follow this one in the alphabet, such as ksp and mat.
macro(share_backend name)
  pipegpu_declare_backend(${name} LABEL cuda ${ARGN})
  set(declared PIPEGPU_TEST_BACKEND_${name})
  foreach(variable PIPEGPU_TEST_BACKENDS ${declared}_LABEL ${declared}_OPTIONS ${declared}_ENVIRONMENT)
    set(${variable} "${${variable}}" PARENT_SCOPE)
  endforeach()
endmacro()

# The setting of the environment that makes dlopen() look in a folder first.
function(search_first result folder)
  string(JOIN ":" folders "${folder}" $ENV{LD_LIBRARY_PATH})
  set(${result} "LD_LIBRARY_PATH=${folders}" PARENT_SCOPE)
endfunction()

set(kernel_tests $<TARGET_FILE:kernel_tests> --every-kernel --gtest_filter=-Host* --backend=cuda)

# On a GPU, if there is one
share_backend(cuda OPTIONS -pipegpu_backend cuda -test_optional)
pipegpu_add_test(NAME kernels.cuda COMMAND ${kernel_tests} LABELS cuda)

add_executable(cuda_petsc_tests petsc_objects_test.cpp)
target_link_libraries(cuda_petsc_tests PRIVATE pipegpu_test_support)
pipegpu_add_test(NAME petsc-objects.cuda LABELS cuda
  COMMAND cuda_petsc_tests -pipegpu_backend cuda -test_optional)

pipegpu_add_test(NAME cuda-spills LABELS cuda
  COMMAND "${PROJECT_SOURCE_DIR}/scripts/check-cuda-kernels.sh" "${PIPEGPU_CUDA_REPORT}")

# An empty file hides a real driver, and a folder without .icd files hides OpenCL's GPUs.
set(no_driver "${CMAKE_CURRENT_BINARY_DIR}/no-driver")
file(WRITE "${no_driver}/libcuda.so.1" "")
search_first(without_driver "${no_driver}")
add_executable(cuda_no_driver_tests no_driver_test.cpp)
target_link_libraries(cuda_no_driver_tests PRIVATE pipegpu_test_support)
pipegpu_add_test(NAME cuda-no-driver COMMAND cuda_no_driver_tests LABELS cuda
  ENVIRONMENT "${without_driver}" "OCL_ICD_VENDORS=${no_driver}")

if(NOT CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64")
  pipegpu_add_skipped_test(cuda-standin "the stand-in for the CUDA driver needs an x86-64 processor")
  return()
endif()

add_subdirectory(standin)
search_first(with_standin "${CMAKE_CURRENT_BINARY_DIR}/standin")
share_backend(cuda-standin OPTIONS -pipegpu_backend cuda -test_quick ENVIRONMENT "${with_standin}")
pipegpu_add_test(NAME kernels.cuda-standin COMMAND ${kernel_tests} LABELS cuda
  ENVIRONMENT "${with_standin}")

pipegpu_add_test(NAME kernels.cuda-standin-wide LABELS cuda
  COMMAND kernel_tests --backend=cuda --gtest_filter=WideGrid.*
  ENVIRONMENT "${with_standin}" STANDIN_MULTIPROCESSORS=132)
# With the host's objects, so that the test itself is known to hold
pipegpu_add_test(NAME petsc-objects.cuda-standin COMMAND cuda_petsc_tests -test_mat_type seqaij
  LABELS cuda ENVIRONMENT "${with_standin}")

add_executable(cuda_device_tests
  driver_test.cpp graph_test.cpp strictness_test.cpp transfer_test.cpp)
target_link_libraries(cuda_device_tests PRIVATE
  pipegpu_core cuda_standin cuda_standin_block GTest::gtest_main)
pipegpu_add_test(NAME cuda-device COMMAND cuda_device_tests LABELS cuda
  ENVIRONMENT "${with_standin}")

add_executable(cuda_solver_tests
  solver_test.cpp solver_graphs_test.cpp device_data_test.cpp device_objects.cpp)
target_link_libraries(cuda_solver_tests PRIVATE pipegpu_test_support cuda_standin ${CMAKE_DL_LIBS})
set_target_properties(cuda_solver_tests PROPERTIES ENABLE_EXPORTS ON)
pipegpu_add_test(NAME cuda-solvers COMMAND cuda_solver_tests LABELS cuda
  ENVIRONMENT "${with_standin}")
pipegpu_add_test(NAME cuda-solvers.np2 COMMAND cuda_solver_tests RANKS 2 LABELS cuda
  ENVIRONMENT "${with_standin}")
