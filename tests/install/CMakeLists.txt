# Each way to install the library, and a solve with what it installed.
option(PIPEGPU_TEST_INSTALL "Test the ways to install, which builds the library three times more" OFF)
if(NOT PIPEGPU_TEST_INSTALL)
  pipegpu_add_skipped_test(install "PIPEGPU_TEST_INSTALL is off; scripts/test.sh system turns it on")
  return()
endif()

foreach(route prefix package git makefile pip environments)
  pipegpu_add_test(NAME install.${route} LABELS install TIMEOUT 1200
    COMMAND "${CMAKE_CURRENT_SOURCE_DIR}/install_test.sh" ${route} "${PROJECT_SOURCE_DIR}" "${PROJECT_BINARY_DIR}"
    ENVIRONMENT "PETSC_DIR=${_petsc_root}" "PETSC_ARCH=${PETSC_ARCH}")
endforeach()
