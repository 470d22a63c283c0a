# Each example checks its own solution, and fails if that is wrong.
set(examples "${PROJECT_SOURCE_DIR}/examples")
set(plugin -dll_append $<TARGET_FILE:pipegpu> -pc_type jacobi -ksp_type)

add_executable(example_options_only "${examples}/options_only.c")
target_link_libraries(example_options_only PRIVATE PETSc::PETSc)
pipegpu_add_test(NAME example.options_only LABELS examples
  COMMAND example_options_only ${plugin} pipecg-gpu)

foreach(name linked fused_product time_stepping)
  add_executable(example_${name} "${examples}/${name}.c")
  target_link_libraries(example_${name} PRIVATE pipegpu::pipegpu)
  pipegpu_add_test(NAME example.${name} LABELS examples COMMAND example_${name})
endforeach()

if(PIPEGPU_FORTRAN)
  add_fortran_program(example_fortran "${examples}/options_only.F90")
  pipegpu_add_test(NAME example.fortran LABELS examples
    COMMAND "${CMAKE_CURRENT_BINARY_DIR}/example_fortran" ${plugin} pipebcgs-gpu)
else()
  pipegpu_add_skipped_test(example.fortran "${PIPEGPU_NO_FORTRAN}")
endif()

if(PIPEGPU_PETSC4PY)
  pipegpu_add_test(NAME example.petsc4py LABELS examples
    COMMAND ${PIPEGPU_PETSC4PY} "${examples}/options_only.py" ${plugin} pipegmres-gpu)
else()
  pipegpu_add_skipped_test(example.petsc4py "${PIPEGPU_NO_PETSC4PY}")
endif()
