if(NOT PIPEGPU_PETSC4PY)
  pipegpu_add_skipped_test(python "${PIPEGPU_NO_PETSC4PY}")
  return()
endif()

list(JOIN PETSc_MPIEXEC " " mpiexec)
string(REPLACE "PYTHONPATH=" "PYTHONPATH=${PROJECT_SOURCE_DIR}/python:" python "${PIPEGPU_PETSC4PY}")
set(environment "PIPEGPU_LIBRARY=$<TARGET_FILE:pipegpu>" PYTHONDONTWRITEBYTECODE=1)
pipegpu_add_test(NAME python.package LABELS host python
  COMMAND ${python} "${CMAKE_CURRENT_SOURCE_DIR}/test_package.py"
  ENVIRONMENT ${environment} "PIPEGPU_LAUNCHER=${mpiexec} -n 2"
              "PIPEGPU_STRANGER=$<TARGET_FILE:stranger_release>")
pipegpu_add_test(NAME python.example LABELS examples python
  COMMAND ${python} "${PROJECT_SOURCE_DIR}/examples/poisson.py" ENVIRONMENT ${environment})
