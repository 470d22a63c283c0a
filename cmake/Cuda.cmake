# Adds the CUDA back end to pipegpu_core, where the CUDA Toolkit is found. Nothing of CUDA is linked:
# nvcc builds a fatbin, which is embedded, and the driver is loaded at run time.
option(PIPEGPU_CUDA "Build the CUDA back end, if the CUDA Toolkit is found" ON)
set(PIPEGPU_CUDA_ARCHITECTURES "" CACHE STRING
    "GPUs to compile for, such as 80;90, with PTX for the oldest; empty for the current ones")

set(PIPEGPU_HAVE_CUDA FALSE PARENT_SCOPE)
if(NOT PIPEGPU_CUDA)
  message(STATUS "pipegpu: PIPEGPU_CUDA is off, so that back end is left out")
  return()
endif()
find_package(CUDAToolkit 12 QUIET)
if(NOT CUDAToolkit_FOUND OR NOT CUDAToolkit_NVCC_EXECUTABLE)
  message(STATUS "pipegpu: the CUDA Toolkit (12 or later) was not found, so that back end is left out")
  return()
endif()

set(nvcc "${CUDAToolkit_NVCC_EXECUTABLE}")
execute_process(COMMAND "${nvcc}" -E -x cu /dev/null
  RESULT_VARIABLE nvcc_failed OUTPUT_QUIET ERROR_VARIABLE complaint)
if(nvcc_failed)  # the gcc on the path may have no C++, as in conda
  list(APPEND nvcc -ccbin "${CMAKE_CXX_COMPILER}")
  execute_process(COMMAND ${nvcc} -E -x cu /dev/null RESULT_VARIABLE nvcc_failed OUTPUT_QUIET ERROR_QUIET)
endif()
if(nvcc_failed)
  message(WARNING "pipegpu: nvcc does not work, so the CUDA back end is left out. NVCC_APPEND_FLAGS="
                  "'-ccbin COMPILER' in the environment gives it another host compiler.\n${complaint}")
  return()
endif()

set(architectures ${PIPEGPU_CUDA_ARCHITECTURES})
if(NOT architectures)
  # Machine code also runs on the later GPUs of its major version: that for 80 on 86 and 89.
  execute_process(COMMAND ${nvcc} --list-gpu-code OUTPUT_VARIABLE known)
  string(REGEX MATCHALL "[0-9]+" architectures "${known}")
  list(FILTER architectures INCLUDE REGEX "^(70|75|80|90|100|120)$")
elseif(NOT architectures MATCHES "^[0-9]+(;[0-9]+)*$")
  message(FATAL_ERROR "PIPEGPU_CUDA_ARCHITECTURES must be numbers such as 80;90, not ${architectures}")
endif()
list(SORT architectures COMPARE NATURAL)
list(GET architectures 0 oldest)
list(JOIN architectures ",sm_" machine_code)
message(STATUS "pipegpu: CUDA ${CUDAToolkit_VERSION}, for sm_${machine_code} and PTX")

# The kernels' launch bounds differ from 80 to 109, so there is one PTX for those and one for the rest.
set(targets "")
foreach(kind "^(8|9|10).$" "^([1-7]|1[1-9]).$")
  set(chosen ${architectures})
  list(FILTER chosen INCLUDE REGEX "${kind}")
  if(chosen)
    list(GET chosen 0 first)
    list(JOIN chosen ",sm_" chosen)
    list(APPEND targets "-gencode=arch=compute_${first},code=[sm_${chosen},compute_${first}]")
  endif()
endforeach()
set(cuda_source "${CMAKE_CURRENT_SOURCE_DIR}/device/cuda")
set(fatbin "${CMAKE_CURRENT_BINARY_DIR}/kernels.fatbin")
set(report "${CMAKE_CURRENT_BINARY_DIR}/kernels.ptxas.txt")
add_custom_command(OUTPUT "${fatbin}" "${report}"
  COMMAND sh -c [["$@" 2>"$0" || ! cat "$0"]] "${report}"
          ${nvcc} --options-file "${cuda_source}/nvcc.options"
          ${targets}
          "$<$<BOOL:${PETSc_SINGLE}>:-DPIPEGPU_SINGLE>"
          "$<$<BOOL:${PIPEGPU_WARNINGS_AS_ERRORS}>:--Werror=all-warnings>"
          "-I${PROJECT_SOURCE_DIR}" "-I${CMAKE_CURRENT_SOURCE_DIR}"
          "${cuda_source}/kernels.cu" -o "${fatbin}"
  DEPENDS ${kernel_text} "${cuda_source}/kernels.cu" "${cuda_source}/block.hpp"
          "${cuda_source}/nvcc.options" "${CMAKE_CURRENT_SOURCE_DIR}/device/grid.hpp"
  COMMENT "Compiling the CUDA kernels for sm_${machine_code}" COMMAND_EXPAND_LISTS VERBATIM)

file(GLOB cuda_sources CONFIGURE_DEPENDS "${cuda_source}/*.cpp")
target_sources(pipegpu_core PRIVATE ${cuda_sources} "${fatbin}")
target_compile_definitions(pipegpu_core PRIVATE PIPEGPU_HAVE_CUDA)
target_include_directories(pipegpu_core SYSTEM PRIVATE ${CUDAToolkit_INCLUDE_DIRS})
set_source_files_properties("${cuda_source}/cuda_device.cpp" PROPERTIES
  COMPILE_DEFINITIONS PIPEGPU_CUDA_OLDEST_ARCHITECTURE=${oldest})
set_source_files_properties("${cuda_source}/program.cpp" PROPERTIES
  COMPILE_OPTIONS "-Wa,-I${CMAKE_CURRENT_BINARY_DIR}" OBJECT_DEPENDS "${fatbin}")

set(PIPEGPU_HAVE_CUDA TRUE PARENT_SCOPE)
set(PIPEGPU_CUDA_INCLUDE_DIRS ${CUDAToolkit_INCLUDE_DIRS} PARENT_SCOPE)
set(PIPEGPU_CUDA_REPORT "${report}" PARENT_SCOPE)
