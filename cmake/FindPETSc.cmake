# Finds the PETSc that PETSC_DIR and PETSC_ARCH name, or else that of the active conda environment,
# or else the one pkg-config knows.
#
# Defines PETSc::PETSc (with PETSc's own MPI and LAPACK), PETSc_VERSION, PETSc_PREFIX,
# PETSc_MPIEXEC (a command list) and the booleans PETSc_COMPLEX, PETSc_SINGLE, PETSc_DOUBLE,
# PETSc_64BIT_INDICES and PETSc_CUDA.
include(FindPackageHandleStandardArgs)

set(_petsc_offered "$ENV{PETSC_DIR}")
set(_petsc_offered_arch "$ENV{PETSC_ARCH}")
if(NOT _petsc_offered AND DEFINED ENV{CONDA_PREFIX}
   AND EXISTS "$ENV{CONDA_PREFIX}/lib/petsc/conf/petscvariables")
  set(_petsc_offered "$ENV{CONDA_PREFIX}")
endif()

# The cache also holds the compilers and libraries that went with the first PETSc.
if(NOT DEFINED PETSC_DIR)
  set(_PETSC_FROM_ENVIRONMENT "${_petsc_offered}/${_petsc_offered_arch}" CACHE INTERNAL "")
elseif(DEFINED _PETSC_FROM_ENVIRONMENT AND _petsc_offered
       AND NOT _PETSC_FROM_ENVIRONMENT STREQUAL "${_petsc_offered}/${_petsc_offered_arch}")
  file(REAL_PATH "${_petsc_offered}/${_petsc_offered_arch}" _petsc_offered_prefix)
  if(NOT _petsc_offered_prefix STREQUAL _PETSC_FOUND_IN)
    message(FATAL_ERROR "This build folder was configured for the PETSc in ${_PETSC_FOUND_IN}, and the "
      "environment now has that in ${_petsc_offered_prefix}. Use another folder, or delete "
      "${CMAKE_BINARY_DIR}/CMakeCache.txt.")
  endif()
endif()
set(PETSC_DIR "${_petsc_offered}" CACHE PATH "PETSc's directory; empty asks pkg-config")
set(PETSC_ARCH "${_petsc_offered_arch}" CACHE STRING "PETSc's build inside PETSC_DIR, if any")

set(PETSc_PREFIX "")
if(PETSC_DIR)
  set(_petsc_root "${PETSC_DIR}")
  set(PETSc_PREFIX "${PETSC_DIR}")
  if(PETSC_ARCH AND EXISTS "${PETSC_DIR}/${PETSC_ARCH}")
    set(PETSc_PREFIX "${PETSC_DIR}/${PETSC_ARCH}")
  endif()
else()
  find_package(PkgConfig QUIET)
  if(PKG_CONFIG_FOUND)
    pkg_get_variable(PETSc_PREFIX PETSc prefix)
  endif()
  set(_petsc_root "${PETSc_PREFIX}")
endif()

set(_petsc_variables "${PETSc_PREFIX}/lib/petsc/conf/petscvariables")
set(_petsc_configuration "${PETSc_PREFIX}/include/petscconf.h")

function(_petsc_variable name result)
  file(STRINGS "${_petsc_variables}" line REGEX "^${name} *=" LIMIT_COUNT 1)
  string(REGEX REPLACE "^${name} *= *" "" line "${line}")
  separate_arguments(words UNIX_COMMAND "${line}")
  set(${result} "${words}" PARENT_SCOPE)
endfunction()

function(_petsc_defines macro result)
  file(STRINGS "${_petsc_configuration}" line REGEX "^#define ${macro} ")
  string(COMPARE NOTEQUAL "${line}" "" defined)
  set(${result} ${defined} PARENT_SCOPE)
endfunction()

set(PETSc_LIBRARY "")
if(EXISTS "${_petsc_variables}" AND EXISTS "${_petsc_configuration}")
  find_library(_petsc_library NAMES petsc petsc_real petsc64_real petsc_complex petsc64_complex
               PATHS "${PETSc_PREFIX}/lib" NO_DEFAULT_PATH NO_CACHE)
  set(PETSc_LIBRARY "${_petsc_library}")
  file(STRINGS "${_petsc_root}/include/petscversion.h" _petsc_version
       REGEX "^#define PETSC_VERSION_(MAJOR|MINOR|SUBMINOR) ")
  list(TRANSFORM _petsc_version REPLACE "[^0-9]" "")
  list(JOIN _petsc_version "." PETSc_VERSION)
endif()

if(NOT PETSc_LIBRARY AND DEFINED _PETSC_FROM_ENVIRONMENT)
  unset(PETSC_DIR CACHE)  # so that the next run asks the environment again
  unset(PETSC_ARCH CACHE)
endif()
find_package_handle_standard_args(PETSc REQUIRED_VARS PETSc_LIBRARY VERSION_VAR PETSc_VERSION
  REASON_FAILURE_MESSAGE "Set PETSC_DIR (and PETSC_ARCH), or install libpetsc-real-dev or conda's petsc.")
if(NOT PETSc_FOUND)
  return()
endif()
file(REAL_PATH "${PETSc_PREFIX}" _petsc_found_in)
set(_PETSC_FOUND_IN "${_petsc_found_in}" CACHE INTERNAL "")

_petsc_defines(PETSC_USE_COMPLEX PETSc_COMPLEX)
_petsc_defines(PETSC_USE_REAL_SINGLE PETSc_SINGLE)
_petsc_defines(PETSC_USE_REAL_DOUBLE PETSc_DOUBLE)
_petsc_defines(PETSC_USE_64BIT_INDICES PETSc_64BIT_INDICES)
_petsc_defines(PETSC_HAVE_CUDA PETSc_CUDA)
_petsc_variable(MPIEXEC PETSc_MPIEXEC)
if(TARGET PETSc::PETSc)
  return()
endif()

# The MPI library among the flags that a compiler wrapper shows, if there is one
function(_petsc_mpi_in flags result)
  set(${result} "" PARENT_SCOPE)
  foreach(flag IN LISTS flags)
    if(flag MATCHES "^-L(.+)")
      list(APPEND folders "${CMAKE_MATCH_1}")
    elseif(flag MATCHES "^-l(mpi|mpich)$")
      list(APPEND names "${CMAKE_MATCH_1}")
    endif()
  endforeach()
  if(names)
    find_library(_petsc_wrapped NAMES ${names} NO_DEFAULT_PATH NO_CACHE
                 PATHS ${folders} ${CMAKE_C_IMPLICIT_LINK_DIRECTORIES})
    file(REAL_PATH "${_petsc_wrapped}" library)
    set(${result} "${library}" PARENT_SCOPE)
  endif()
endfunction()

# A machine may hold several MPIs, and PETSc may name its compiler wrapper without a path. So this
# takes the flags of the first wrapper of that name that links the MPI which PETSc itself loads.
function(_petsc_mpi_flags result)
  _petsc_variable(CC compiler)
  list(POP_FRONT compiler command)
  cmake_path(GET command FILENAME name)
  execute_process(COMMAND "${CMAKE_COMMAND}" -E env --unset=LD_PRELOAD ldd "${PETSc_LIBRARY}"
                  OUTPUT_VARIABLE loaded ERROR_QUIET)
  set(wanted "")
  set(wrappers "${PETSc_PREFIX}/bin/${name}" "${command}")
  if(loaded MATCHES "libmpi(ch)?\\.so[.0-9]* => (/[^\n]*) \\(")
    file(REAL_PATH "${CMAKE_MATCH_2}" wanted)
    cmake_path(GET wanted PARENT_PATH folder)
    list(APPEND wrappers "${folder}/../bin/mpicc" /usr/bin/mpicc.openmpi /usr/bin/mpicc.mpich)
  endif()
  set(${result} "" PARENT_SCOPE)
  set(stranger "")
  foreach(wrapper IN LISTS wrappers)
    execute_process(COMMAND "${wrapper}" ${compiler} -show
                    OUTPUT_VARIABLE flags RESULT_VARIABLE failed ERROR_QUIET)
    separate_arguments(flags UNIX_COMMAND "${flags}")
    _petsc_mpi_in("${flags}" linked)
    if(NOT failed AND (NOT wanted OR NOT linked OR linked STREQUAL wanted))
      set(${result} "${flags}" PARENT_SCOPE)
      return()
    elseif(NOT failed AND wrapper STREQUAL command)
      set(stranger "${linked}")
    endif()
  endforeach()
  if(stranger)
    message(FATAL_ERROR "The PETSc in ${PETSc_PREFIX} uses the MPI in ${wanted}, but ${command} links "
                        "${stranger}. Put the ${name} of PETSc's MPI first on the PATH.")
  endif()
endfunction()

_petsc_mpi_flags(_petsc_flags)
foreach(_petsc_name PETSC_CC_INCLUDES MPI_LIB BLASLAPACK_LIB)
  _petsc_variable(${_petsc_name} _petsc_words)
  list(APPEND _petsc_flags ${_petsc_words})
endforeach()

set(_petsc_includes "${_petsc_root}/include" "${PETSc_PREFIX}/include")
set(_petsc_links "${PETSc_LIBRARY}" "-L${PETSc_PREFIX}/lib")
foreach(_petsc_flag IN LISTS _petsc_flags)
  if(_petsc_flag MATCHES "^-I(.+)")
    if(IS_DIRECTORY "${CMAKE_MATCH_1}")
      list(APPEND _petsc_includes "${CMAKE_MATCH_1}")
    endif()
  elseif(_petsc_flag MATCHES "^(-[lL]|-Wl,-rpath,|/.*\\.(so|a)$)")
    list(APPEND _petsc_links "${_petsc_flag}")
  endif()
endforeach()
list(REMOVE_DUPLICATES _petsc_includes)

add_library(PETSc::PETSc INTERFACE IMPORTED)
set_target_properties(PETSc::PETSc PROPERTIES
  INTERFACE_INCLUDE_DIRECTORIES "${_petsc_includes}"
  INTERFACE_COMPILE_DEFINITIONS "OMPI_SKIP_MPICXX=1;MPICH_SKIP_MPICXX=1"
  INTERFACE_LINK_LIBRARIES "${_petsc_links}")
