# One program without PETSc, which takes its device on the command line: see test_device.hpp.
add_library(kernel_test_support OBJECT heap_count.cpp kernel_rig.cpp reference.cpp
  sample_matrices.cpp solver_rig.cpp table_device.cpp test_device.cpp textbook.cpp)
target_link_libraries(kernel_test_support PUBLIC pipegpu_core)
# Making matrices and their references is most of the run time.
set_source_files_properties(reference.cpp sample_matrices.cpp PROPERTIES COMPILE_OPTIONS -O1)

add_executable(kernel_tests cycle_test.cpp device_test.cpp forecast_test.cpp free_memory_test.cpp
  gmres_kernel_test.cpp matrix_test.cpp
  minres_kernel_test.cpp refactorisation_test.cpp solver_kernel_test.cpp
  solver_test.cpp sweep_test.cpp task_chains_test.cpp wave_test.cpp)
target_link_libraries(kernel_tests PRIVATE kernel_test_support GTest::gtest)

set(on_a_device kernel_tests --every-kernel --gtest_filter=-Host*)

pipegpu_add_test(NAME kernels.host-runtime LABELS host threads COMMAND kernel_tests --gtest_filter=Host*)
pipegpu_add_test(NAME kernels.host-avx512 LABELS host
  COMMAND ${on_a_device} --simd=avx512 --threads=1)
pipegpu_add_test(NAME kernels.host-avx2 LABELS host COMMAND ${on_a_device} --simd=avx2 --threads=2)
pipegpu_add_test(NAME kernels.host-baseline LABELS host
  COMMAND ${on_a_device} --simd=baseline --threads=3)

if(NOT PIPEGPU_HAVE_OPENCL)
  pipegpu_add_skipped_test(kernels.opencl "pipegpu was built without OpenCL")
  return()
endif()
foreach(shape cpu gpu)
  pipegpu_add_test(NAME kernels.opencl-${shape} LABELS opencl
    COMMAND ${on_a_device} --backend=opencl --shape=${shape})
endforeach()

find_program(PIPEGPU_OCLGRIND oclgrind)
if(NOT PIPEGPU_OCLGRIND)
  pipegpu_add_skipped_test(kernels.oclgrind "Oclgrind was not found")
  return()
elseif(PIPEGPU_SANITIZE)
  pipegpu_add_skipped_test(kernels.oclgrind "Oclgrind must be loaded first, and so must ASan")
  return()
endif()

function(add_oclgrind_test name shape group_size filter)
  pipegpu_add_test(NAME kernels.oclgrind-${name} LABELS oclgrind
    COMMAND "${CMAKE_CURRENT_SOURCE_DIR}/under_oclgrind.sh" "${PIPEGPU_OCLGRIND}"
            --max-wgsize ${group_size} --compute-units 2 "$<TARGET_FILE:kernel_tests>"
            --backend=opencl --shape=${shape} --small --gtest_filter=${filter} ${ARGN})
endfunction()

set(each_kernel "Multiply*:AddMultiple.*:*Kernels.*:OneLaunch.*")
# Barriers take the simulator's time, and three teams of 4 need far fewer than teams of 32.
add_oclgrind_test(gpu gpu 12
  "${each_kernel}:Pause.ComesAtTheFirst*:TotalOfParts.*:Solvers.*WhileRunningAhead" --every-kernel)
add_oclgrind_test(gpu-full-group gpu 1024
  "MultiplyAndAdd.*:CgKernels.Update:CgKernels.MultiplyWithSums:GmresKernels.Multiply*")
add_oclgrind_test(cpu cpu 1 "${each_kernel}" --every-kernel)
