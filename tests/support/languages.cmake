# What the tests in Fortran and Python need of this PETSc.

# PIPEGPU_FORTRAN is PETSc's own compiler wrapper, which can read its modules, or empty.
file(STRINGS "${PETSc_PREFIX}/lib/petsc/conf/petscvariables" PIPEGPU_FORTRAN REGEX "^FC *=")
string(REGEX REPLACE "^FC *= *" "" PIPEGPU_FORTRAN "${PIPEGPU_FORTRAN}")
separate_arguments(PIPEGPU_FORTRAN UNIX_COMMAND "${PIPEGPU_FORTRAN}")
execute_process(COMMAND ${PIPEGPU_FORTRAN} --version RESULT_VARIABLE fortran_missing
                OUTPUT_QUIET ERROR_QUIET)
if(fortran_missing)
  set(PIPEGPU_FORTRAN "")
endif()
set(PIPEGPU_NO_FORTRAN "this PETSc has no working Fortran compiler")

function(add_fortran_program name source)
  cmake_path(GET PETSc_LIBRARY PARENT_PATH library_folder)
  set(includes "$<TARGET_PROPERTY:PETSc::PETSc,INTERFACE_INCLUDE_DIRECTORIES>")
  add_custom_command(OUTPUT ${name} DEPENDS "${source}" COMMAND_EXPAND_LISTS VERBATIM
    COMMAND ${PIPEGPU_FORTRAN} -w -ffree-line-length-none "-I$<JOIN:${includes},;-I>"
            "$<$<BOOL:${PIPEGPU_SANITIZE}>:-fsanitize=address>" "${source}" -o ${name}
            "${PETSc_LIBRARY}" "-Wl,-rpath,${library_folder}")
  add_custom_target(${name}_program ALL DEPENDS ${name})
endfunction()

# PIPEGPU_PETSC4PY is the command that runs a petsc4py script, or empty. It takes the system's
# Python, not one that is first on the path: petsc4py is a system package.
find_program(system_python python3 NO_SYSTEM_ENVIRONMENT_PATH NO_CACHE)
find_path(petsc4py_folder petsc4py/__init__.py NO_DEFAULT_PATH NO_CACHE
          PATHS "${PETSc_PREFIX}/lib/python3/dist-packages" "${PETSc_PREFIX}/lib")
set(PIPEGPU_PETSC4PY "")
if(system_python AND petsc4py_folder)
  set(PIPEGPU_PETSC4PY env "PYTHONPATH=${petsc4py_folder}" "PETSC_DIR=${PETSc_PREFIX}")
  if(PIPEGPU_SANITIZE)
    # The sanitizer has to be loaded first, and to find the C++ runtime when it starts.
    execute_process(COMMAND "${CMAKE_CXX_COMPILER}" -print-file-name=libasan.so
                    OUTPUT_VARIABLE sanitizer OUTPUT_STRIP_TRAILING_WHITESPACE)
    list(APPEND PIPEGPU_PETSC4PY "LD_PRELOAD=${sanitizer}:libstdc++.so.6")
  endif()
  list(APPEND PIPEGPU_PETSC4PY "${system_python}")
endif()
set(PIPEGPU_NO_PETSC4PY "this PETSc has no petsc4py (on Debian, install python3-petsc4py-real)")
