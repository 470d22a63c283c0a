# pipegpu_core is all that knows nothing of PETSc; the kernel tests link it directly.
find_package(Threads REQUIRED)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
set(CMAKE_VISIBILITY_INLINES_HIDDEN ON)

add_library(pipegpu_settings INTERFACE)
target_include_directories(pipegpu_settings INTERFACE . "${PROJECT_SOURCE_DIR}")
target_compile_definitions(pipegpu_settings INTERFACE
  $<$<BOOL:${PETSc_SINGLE}>:PIPEGPU_SINGLE> $<$<BOOL:${PETSc_64BIT_INDICES}>:PIPEGPU_64BIT_INDICES>)
# Kernels fuse a multiply and an add only where they say so, so that every copy rounds alike.
target_compile_options(pipegpu_settings INTERFACE -ffp-contract=off -fno-math-errno)

file(GLOB core_sources CONFIGURE_DEPENDS device/*.cpp device/host/*.cpp policy/*.cpp matrix/*.cpp
  preconditioners/*.cpp preconditioners/multigrid/*.cpp solvers/*.cpp)
list(FILTER core_sources EXCLUDE REGEX "kernel_table\\.cpp$")
add_library(pipegpu_core STATIC ${core_sources})
target_link_libraries(pipegpu_core PUBLIC pipegpu_settings Threads::Threads ${CMAKE_DL_LIBS})

function(add_host_kernels table)
  add_library(pipegpu_${table} OBJECT device/host/kernel_table.cpp)
  target_link_libraries(pipegpu_${table} PRIVATE pipegpu_settings)
  set_target_properties(pipegpu_${table} PROPERTIES UNITY_BUILD OFF)  # builds share it in ccache
  target_compile_definitions(pipegpu_${table} PRIVATE PIPEGPU_KERNEL_TABLE=${table})
  # The kernels read shorts out of the buffer of ints, and are vectorised by hand.
  target_compile_options(pipegpu_${table} PRIVATE -fno-strict-aliasing -Wno-psabi ${ARGN})
  # These checks would keep every pack in memory. ASan still sees each access to a buffer.
  if(PIPEGPU_SANITIZE)
    target_compile_options(pipegpu_${table} PRIVATE -O2 -fno-sanitize-address-use-after-scope
      -fno-sanitize=null,alignment,pointer-overflow,object-size)
  endif()
  target_sources(pipegpu_core PRIVATE $<TARGET_OBJECTS:pipegpu_${table}>)
endfunction()

add_host_kernels(baselineKernels)
if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64")
  set(avx2 -mavx2 -mfma -mf16c)
  set(avx512 ${avx2} -mavx512f -mavx512vl -mavx512dq)
  foreach(set avx2 avx512)
    # Races do not depend on the instruction set.
    if(PIPEGPU_SANITIZE_THREADS)
      target_compile_definitions(pipegpu_core PUBLIC
        ${set}Kernels=baselineKernels ${set}GatherKernels=baselineKernels)
      continue()
    endif()
    add_host_kernels(${set}Kernels ${${set}})
    # No sanitizer sees into a gather instruction, and each table takes them a minute to compile.
    if(PIPEGPU_SANITIZE)
      target_compile_definitions(pipegpu_core PUBLIC ${set}GatherKernels=${set}Kernels)
    else()
      add_host_kernels(${set}GatherKernels ${${set}} -DPIPEGPU_GATHER_INSTRUCTION)
    endif()
  endforeach()
endif()

file(GLOB_RECURSE kernel_text CONFIGURE_DEPENDS "${PROJECT_SOURCE_DIR}/kernels/*.h")

find_package(OpenCL QUIET)
set(PIPEGPU_HAVE_OPENCL ${OpenCL_FOUND} PARENT_SCOPE)
if(OpenCL_FOUND)
  set(program "${CMAKE_CURRENT_BINARY_DIR}/kernels.cl")
  set(join "${PROJECT_SOURCE_DIR}/scripts/join-includes.sh")
  add_custom_command(OUTPUT "${program}" COMMAND "${join}" kernels/opencl.h "${program}"
    DEPENDS "${join}" ${kernel_text} VERBATIM)
  target_sources(pipegpu_core PRIVATE
    device/opencl/opencl_device.cpp device/opencl/program.cpp "${program}")
  target_compile_definitions(pipegpu_core PRIVATE PIPEGPU_HAVE_OPENCL)
  target_link_libraries(pipegpu_core PRIVATE OpenCL::OpenCL)
  set_source_files_properties(device/opencl/program.cpp PROPERTIES
    COMPILE_OPTIONS "-Wa,-I${CMAKE_CURRENT_BINARY_DIR}" OBJECT_DEPENDS "${program}")
else()
  message(STATUS "pipegpu: OpenCL was not found, so that back end is left out")
endif()

include("${PROJECT_SOURCE_DIR}/cmake/Cuda.cmake")

file(GLOB_RECURSE petsc_sources CONFIGURE_DEPENDS petsc/*.cpp)
add_library(pipegpu_impl MODULE ${petsc_sources})
set_target_properties(pipegpu_impl PROPERTIES OUTPUT_NAME pipegpu-impl)
target_include_directories(pipegpu_impl PRIVATE "${PROJECT_SOURCE_DIR}/include")
target_link_libraries(pipegpu_impl PRIVATE PETSc::PETSc pipegpu_core)

# What programs load or link: see loader/loader.c. They get PETSc with it, but it has only the headers.
add_library(pipegpu SHARED loader/loader.c loader/running_petsc.c)
add_library(pipegpu::pipegpu ALIAS pipegpu)
add_dependencies(pipegpu pipegpu_impl)
target_include_directories(pipegpu PUBLIC "$<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/include>")
target_include_directories(pipegpu SYSTEM PRIVATE
  "$<TARGET_PROPERTY:PETSc::PETSc,INTERFACE_INCLUDE_DIRECTORIES>")
target_compile_definitions(pipegpu PRIVATE _GNU_SOURCE
  PIPEGPU_IMPLEMENTATION="$<TARGET_FILE_NAME:pipegpu_impl>")
target_link_libraries(pipegpu INTERFACE PETSc::PETSc PRIVATE Threads::Threads ${CMAKE_DL_LIBS})
set_target_properties(pipegpu PROPERTIES C_VISIBILITY_PRESET hidden)
if(NOT SKBUILD)  # a wheel has no links
  set_target_properties(pipegpu PROPERTIES VERSION ${PROJECT_VERSION} SOVERSION ${PROJECT_VERSION_MAJOR})
endif()

# PETSc closes the plugin before MPI ends: stay mapped for the threads that drivers leave behind.
foreach(library pipegpu pipegpu_impl)
  target_link_options(${library} PRIVATE LINKER:-z,defs LINKER:-z,nodelete
    "LINKER:--version-script=${CMAKE_CURRENT_SOURCE_DIR}/petsc/exports.map")
endforeach()
