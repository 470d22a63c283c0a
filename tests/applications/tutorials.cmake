# Compiles PETSc's tutorials, unmodified and without the plugin, from PETSc's own installation.

find_path(tutorial_root ksp/ksp/tutorials/ex2.c NO_DEFAULT_PATH NO_CACHE
          PATHS "${PETSc_PREFIX}/share/petsc/examples/src" "${PETSC_DIR}/src")

file(STRINGS "${PETSc_PREFIX}/lib/petsc/conf/petscvariables" fortran_compiler REGEX "^FC *=")
string(REGEX REPLACE "^FC *= *" "" fortran_compiler "${fortran_compiler}")
separate_arguments(fortran_compiler UNIX_COMMAND "${fortran_compiler}")
execute_process(COMMAND ${fortran_compiler} --version RESULT_VARIABLE fortran_missing
                OUTPUT_QUIET ERROR_QUIET)

function(add_c_tutorial target source)
  add_executable(${target} "${source}")
  target_link_libraries(${target} PRIVATE PETSc::PETSc m)
  # PETSc's code is not held to this project's warnings or lint.
  target_compile_options(${target} PRIVATE -w)
  set_target_properties(${target} PROPERTIES EXPORT_COMPILE_COMMANDS OFF)
endfunction()

# PETSc's own compiler wrapper reads its modules, and spares the project a Fortran toolchain.
function(add_fortran_tutorial target source)
  cmake_path(GET PETSc_LIBRARY PARENT_PATH library_folder)
  set(includes "$<TARGET_PROPERTY:PETSc::PETSc,INTERFACE_INCLUDE_DIRECTORIES>")
  add_custom_command(OUTPUT ${target} DEPENDS "${source}" COMMAND_EXPAND_LISTS VERBATIM
    COMMAND ${fortran_compiler} -w -ffree-line-length-none "-I$<JOIN:${includes},;-I>"
            "$<$<BOOL:${PIPEGPU_SANITIZE}>:-fsanitize=address>" "${source}" -o ${target}
            "${PETSc_LIBRARY}" "-Wl,-rpath,${library_folder}")
  add_custom_target(${target}_program ALL DEPENDS ${target})
endfunction()

# add_tutorial(name path/below/src <the arguments of add_comparison>)
function(add_tutorial name path)
  string(MAKE_C_IDENTIFIER "${path}" target)
  set(source "${tutorial_root}/${path}")
  if(NOT EXISTS "${source}")
    pipegpu_add_skipped_test(application.${name}
      "this PETSc has no ${path} (on Debian, install its -dev-examples package)")
    return()
  elseif(path MATCHES "F90$")
    if(NOT fortran_compiler OR fortran_missing)
      pipegpu_add_skipped_test(application.${name} "this PETSc has no working Fortran compiler")
      return()
    endif()
    add_fortran_tutorial(${target} "${source}")
  elseif(NOT TARGET ${target})
    add_c_tutorial(${target} "${source}")
  endif()
  add_comparison(${name} PROGRAM "${CMAKE_CURRENT_BINARY_DIR}/${target}" ${ARGN})
endfunction()
