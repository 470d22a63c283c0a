# A libcuda.so.1 that runs the kernels on the CPU. It is for the tests alone, and never installed.
add_library(cuda_standin_block OBJECT block.cpp)
add_library(cuda_standin_kernels OBJECT kernels.cpp)
add_library(cuda_standin SHARED
  context_calls.cpp launch_calls.cpp memory.cpp state.cpp stream_calls.cpp)

foreach(target cuda_standin cuda_standin_block cuda_standin_kernels)
  target_link_libraries(${target} PRIVATE pipegpu_settings)
  target_include_directories(${target} PUBLIC "${PROJECT_SOURCE_DIR}/tests")
  set_target_properties(${target} PROPERTIES POSITION_INDEPENDENT_CODE ON)
endforeach()

# AddressSanitizer cannot follow the fibers' stacks; guard pages check the kernels' accesses in its
# place. A fiber switch does not list the registers of AVX-512.
foreach(target cuda_standin_block cuda_standin_kernels)
  target_compile_options(${target} PRIVATE
    -O2 -fvisibility=hidden -fno-sanitize=address -mno-avx512f -fno-strict-aliasing
    -Wno-unknown-pragmas)
endforeach()

target_link_libraries(cuda_standin PRIVATE cuda_standin_block cuda_standin_kernels)
target_include_directories(cuda_standin SYSTEM PUBLIC ${PIPEGPU_CUDA_INCLUDE_DIRS})
set_target_properties(cuda_standin PROPERTIES
  OUTPUT_NAME cuda SOVERSION 1 LIBRARY_OUTPUT_DIRECTORY "${CMAKE_CURRENT_BINARY_DIR}")
