# Finds the PETSc that PETSC_DIR and PETSC_ARCH name, or else the one pkg-config knows.
#
# Defines PETSc::PETSc (with PETSc's own MPI and LAPACK), PETSc_VERSION, PETSc_PREFIX,
# PETSc_MPIEXEC (a command list) and the booleans PETSc_COMPLEX, PETSc_SINGLE, PETSc_DOUBLE,
# PETSc_64BIT_INDICES and PETSc_CUDA.
include(FindPackageHandleStandardArgs)

set(PETSC_DIR "$ENV{PETSC_DIR}" CACHE PATH "PETSc's directory; empty asks pkg-config")
set(PETSC_ARCH "$ENV{PETSC_ARCH}" CACHE STRING "PETSc's build inside PETSC_DIR, if any")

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

find_package_handle_standard_args(PETSc REQUIRED_VARS PETSc_LIBRARY VERSION_VAR PETSc_VERSION
  REASON_FAILURE_MESSAGE "Set PETSC_DIR (and PETSC_ARCH), or install libpetsc-real-dev.")
if(NOT PETSc_FOUND)
  return()
endif()

_petsc_defines(PETSC_USE_COMPLEX PETSc_COMPLEX)
_petsc_defines(PETSC_USE_REAL_SINGLE PETSc_SINGLE)
_petsc_defines(PETSC_USE_REAL_DOUBLE PETSc_DOUBLE)
_petsc_defines(PETSC_USE_64BIT_INDICES PETSc_64BIT_INDICES)
_petsc_defines(PETSC_HAVE_CUDA PETSc_CUDA)
_petsc_variable(MPIEXEC PETSc_MPIEXEC)
if(TARGET PETSc::PETSc)
  return()
endif()

# A machine may hold several MPIs, so ask the compiler wrapper that PETSc was built with.
_petsc_variable(CC _petsc_compiler)
execute_process(COMMAND ${_petsc_compiler} -show OUTPUT_VARIABLE _petsc_flags ERROR_QUIET)
separate_arguments(_petsc_flags UNIX_COMMAND "${_petsc_flags}")
foreach(_petsc_name PETSC_CC_INCLUDES MPI_LIB BLASLAPACK_LIB)
  _petsc_variable(${_petsc_name} _petsc_words)
  list(APPEND _petsc_flags ${_petsc_words})
endforeach()

set(_petsc_includes "${_petsc_root}/include" "${PETSc_PREFIX}/include")
set(_petsc_links "${PETSc_LIBRARY}")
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
