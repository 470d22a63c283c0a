# Under pip: sets PETSC_DIR and PETSC_ARCH to those of the petsc4py that the package will run with.
#
# Build isolation hides that from the Python that builds. pip does it by variables, which are taken
# away here; uv uses another Python, and then the active environment's is asked.
find_package(Python REQUIRED COMPONENTS Interpreter)

set(without_isolation "${CMAKE_COMMAND}" -E env --unset=PYTHONPATH --unset=PYTHONNOUSERSITE)
set(answer "")
macro(ask_for_petsc)
  if(NOT answer)
    execute_process(COMMAND ${ARGN} "${PROJECT_SOURCE_DIR}/python/find_petsc.py"
      OUTPUT_VARIABLE answer OUTPUT_STRIP_TRAILING_WHITESPACE ERROR_QUIET)
  endif()
endmacro()

if(NOT DEFINED PETSC_DIR)
  ask_for_petsc("${Python_EXECUTABLE}")
  ask_for_petsc(${without_isolation} "${Python_EXECUTABLE}")
  foreach(variable VIRTUAL_ENV CONDA_PREFIX)
    if(DEFINED ENV{${variable}})
      ask_for_petsc(${without_isolation} "$ENV{${variable}}/bin/python")
    endif()
  endforeach()
  if(answer MATCHES "^([^;]*);(.*)$")
    set(PETSC_DIR "${CMAKE_MATCH_1}" CACHE PATH "PETSc's directory")
    set(PETSC_ARCH "${CMAKE_MATCH_2}" CACHE STRING "PETSc's build inside PETSC_DIR, if any")
    message(STATUS "pipegpu: petsc4py uses the PETSc in ${PETSC_DIR}/${PETSC_ARCH}")
  elseif("$ENV{PETSC_DIR}" STREQUAL "")
    message(FATAL_ERROR
      "pipegpu is built against the PETSc of your petsc4py, and ${Python_EXECUTABLE} has no petsc4py. "
      "Install it first: conda install -c conda-forge petsc4py; or apt install python3-petsc4py "
      "libpetsc-real-dev, with a venv made by --system-site-packages. If yours is on the PYTHONPATH, "
      "which pip hides, set PETSC_DIR.")
  endif()
endif()
