# Programs that know nothing of the plugin: PETSc's tutorials, compiled where they are installed,
# and a petsc4py script.

find_package(Python3 3.8 COMPONENTS Interpreter QUIET)
if(NOT Python3_FOUND)
  pipegpu_add_skipped_test(applications "Python 3, which compares the runs, was not found")
  return()
endif()

set(rtol 1e-8)
if(PETSc_SINGLE)
  set(rtol 1e-4)
endif()

# add_comparison(name PROGRAM command... TOP ksp|snes|ts MATRIX mat_type|dm_mat_type
#                [PREFIX prefix] [OPTIONS ...] [ENVIRONMENT ...] RUNS solver/backend/ranks...)
# The solver "replace" stands for -pipegpu_replace.
function(add_comparison name)
  cmake_parse_arguments(PARSE_ARGV 1 arg "" "TOP;MATRIX;PREFIX" "PROGRAM;OPTIONS;ENVIRONMENT;RUNS")
  foreach(run IN LISTS arg_RUNS)
    string(REPLACE / ";" run ${run})
    list(POP_FRONT run solver backend ranks)
    set(declared PIPEGPU_TEST_BACKEND_${backend})
    set(test application.${name}.${solver}.${backend})
    set(labels ${${declared}_LABEL} applications)
    set(launcher "")
    if(ranks GREATER 1)
      set(launcher ${PETSc_MPIEXEC} -n ${ranks})
      string(APPEND test .np${ranks})
      list(APPEND labels mpi)
    endif()
    pipegpu_add_test(NAME ${test} LABELS ${labels}
      ENVIRONMENT ${${declared}_ENVIRONMENT} ${arg_ENVIRONMENT}
      COMMAND "${Python3_EXECUTABLE}" "${CMAKE_CURRENT_SOURCE_DIR}/compare_with_stock.py"
              --plugin $<TARGET_FILE:pipegpu> --solver ${solver} --prefix=${arg_PREFIX}
              --top ${arg_TOP} --matrix-option ${arg_MATRIX} --rtol ${rtol}
              -- ${launcher} ${arg_PROGRAM} ${arg_OPTIONS} ${${declared}_OPTIONS})
    set_tests_properties(${test} PROPERTIES PROCESSORS ${ranks})
  endforeach()
endfunction()

include(tutorials.cmake)

add_tutorial(ksp-ex2 ksp/ksp/tutorials/ex2.c TOP ksp MATRIX mat_type
  OPTIONS -m 15 -n 13 RUNS cg/host/1 bcgs/opencl-cpu/1 gmres/host/2 fgmres/host/1 replace/host/1)
add_tutorial(ksp-ex2f ksp/ksp/tutorials/ex2f.F90 TOP ksp MATRIX mat_type
  OPTIONS -m 15 -n 13 -pc_type jacobi RUNS bcgs/host/1 cg/host/2 minres/host/1 replace/host/2)
add_tutorial(ksp-ex45-multigrid ksp/ksp/tutorials/ex45.c TOP ksp MATRIX dm_mat_type
  OPTIONS -da_refine 1 -pc_type mg -pc_mg_levels 2 RUNS gmres/host/1 bcgs/host/2)
add_tutorial(ksp-ex45-smoother ksp/ksp/tutorials/ex45.c TOP ksp MATRIX dm_mat_type
  PREFIX mg_levels_ RUNS gmres/host/1 replace/host/2
  OPTIONS -da_refine 1 -ksp_type fgmres -pc_type mg -pc_mg_levels 2 -pc_mg_galerkin
          -mg_levels_pc_type jacobi)
add_tutorial(ksp-ex50-null-space ksp/ksp/tutorials/ex50.c TOP ksp MATRIX dm_mat_type
  OPTIONS -da_grid_x 14 -da_grid_y 11 -pc_type jacobi RUNS cg/host/1 gmres/host/2)
add_tutorial(snes-ex19 snes/tutorials/ex19.c TOP snes MATRIX dm_mat_type
  OPTIONS -da_refine 1 -snes_rtol 1e-3 RUNS gmres/host/1 gmres/opencl-cpu/2)
add_tutorial(snes-ex19-matrix-free snes/tutorials/ex19.c TOP snes MATRIX dm_mat_type
  OPTIONS -da_refine 1 -snes_rtol 1e-3 -snes_mf_operator RUNS gmres/host/1)
add_tutorial(snes-ex19-nested snes/tutorials/ex19.c TOP snes MATRIX dm_mat_type
  RUNS replace/host/1 replace/opencl-cpu/2
  OPTIONS -da_refine 1 -snes_rtol 1e-3 -ksp_type fgmres -pc_type fieldsplit
          -fieldsplit_x_velocity_ksp_type cg -fieldsplit_Omega_ksp_type bcgs
          -fieldsplit_temperature_ksp_type gmres)
# This one sets its DM's matrix type itself, which only -mat_type overrides.
add_tutorial(ts-ex13 ts/tutorials/ex13.c TOP ts MATRIX mat_type
  OPTIONS -ts_max_steps 4 -snes_type ksponly -pc_type jacobi RUNS gmres/host/1 bcgs/host/2)

if(TARGET ksp_ksp_tutorials_ex2_c AND TARGET snes_tutorials_ex19_c AND TARGET pipegpu-compare)
  list(JOIN PETSc_MPIEXEC " " mpiexec)
  set(launcher1 "")
  set(launcher2 "${mpiexec} -n 2")
  foreach(ranks 1 2)
    pipegpu_add_test(NAME application.reports.np${ranks} LABELS host applications
      COMMAND "${Python3_EXECUTABLE}" "${CMAKE_CURRENT_SOURCE_DIR}/check_reports.py"
              --plugin $<TARGET_FILE:pipegpu> --compare $<TARGET_FILE:pipegpu-compare>
              --poisson $<TARGET_FILE:ksp_ksp_tutorials_ex2_c>
              --cavity $<TARGET_FILE:snes_tutorials_ex19_c> "--launcher=${launcher${ranks}}")
    set_tests_properties(application.reports.np${ranks} PROPERTIES PROCESSORS ${ranks})
  endforeach()
else()
  pipegpu_add_skipped_test(application.reports "it needs PETSc's tutorials and pipegpu-compare")
endif()

if(NOT PIPEGPU_PETSC4PY)
  pipegpu_add_skipped_test(application.petsc4py "${PIPEGPU_NO_PETSC4PY}")
  return()
endif()
add_comparison(petsc4py TOP ksp MATRIX mat_type OPTIONS -pc_type jacobi RUNS cg/host/1 bcgs/host/2
  PROGRAM ${PIPEGPU_PETSC4PY} "${CMAKE_CURRENT_SOURCE_DIR}/heat_petsc4py.py")
