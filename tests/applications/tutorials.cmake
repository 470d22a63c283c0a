# Compiles PETSc's tutorials, unmodified and without the plugin, from PETSc's own installation.

find_path(tutorial_root ksp/ksp/tutorials/ex2.c NO_DEFAULT_PATH NO_CACHE
          PATHS "${PETSc_PREFIX}/share/petsc/examples/src" "${PETSC_DIR}/src")

function(add_c_tutorial target source)
  add_executable(${target} "${source}")
  target_link_libraries(${target} PRIVATE PETSc::PETSc m)
  # PETSc's code is not held to this project's warnings or lint.
  target_compile_options(${target} PRIVATE -w)
  set_target_properties(${target} PROPERTIES EXPORT_COMPILE_COMMANDS OFF)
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
    if(NOT PIPEGPU_FORTRAN)
      pipegpu_add_skipped_test(application.${name} "${PIPEGPU_NO_FORTRAN}")
      return()
    endif()
    add_fortran_program(${target} "${source}")
  elseif(NOT TARGET ${target})
    add_c_tutorial(${target} "${source}")
  endif()
  add_comparison(${name} PROGRAM "${CMAKE_CURRENT_BINARY_DIR}/${target}" ${ARGN})
endfunction()
