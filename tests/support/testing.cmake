# How tests are registered with CTest, and the back ends that they run on.

# pipegpu_add_test(NAME name COMMAND program args... [RANKS n] [LABELS ...] [ENVIRONMENT A=b...]
#                  [TIMEOUT seconds] [CHECK_LEAKS])
#
# The program may be a target. More than one rank runs it under PETSc's mpiexec and adds the label
# "mpi". CHECK_LEAKS turns PETSc's guarded allocator on and fails on any block left at the end.
# (-malloc_debug also walks the whole heap at each call, which makes a test ten times slower.)
# A program reports a skip by exiting with 77.
function(pipegpu_add_test)
  cmake_parse_arguments(PARSE_ARGV 0 arg CHECK_LEAKS "NAME;RANKS;TIMEOUT"
                        "COMMAND;LABELS;ENVIRONMENT")
  if(NOT arg_RANKS)
    set(arg_RANKS 1)
  endif()
  if(NOT arg_TIMEOUT)
    set(arg_TIMEOUT 600)
  endif()
  list(POP_FRONT arg_COMMAND program)
  if(TARGET "${program}")
    set(program "$<TARGET_FILE:${program}>")
  endif()
  set(launcher "")
  if(arg_RANKS GREATER 1)
    set(launcher ${PETSc_MPIEXEC} -n ${arg_RANKS})
    list(APPEND arg_LABELS mpi)
  endif()
  if(arg_CHECK_LEAKS)
    list(APPEND arg_COMMAND -malloc_dump)
  endif()

  set(environment
      OPENBLAS_NUM_THREADS=1
      # Open MPI: allow root and more ranks than cores, yield while waiting, and start quickly.
      OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1
      OMPI_MCA_rmaps_base_oversubscribe=1 OMPI_MCA_hwloc_base_binding_policy=none
      OMPI_MCA_mpi_yield_when_idle=1 OMPI_MCA_pml=ob1 OMPI_MCA_ess_singleton_isolated=1
      "OMPI_MCA_btl=self,vader" OMPI_MCA_btl_vader_single_copy_mechanism=none)
  if(PIPEGPU_SANITIZE)
    # MPI and the OpenCL compiler never free their tables. Leaks are found by CHECK_LEAKS and by
    # the tests that count blocks. A small quarantine keeps the resident size meaningful.
    list(APPEND environment ASAN_OPTIONS=detect_leaks=0:quarantine_size_mb=4
         UBSAN_OPTIONS=print_stacktrace=1)
  elseif(PIPEGPU_SANITIZE_THREADS)
    list(APPEND environment
         "TSAN_OPTIONS=halt_on_error=1:suppressions=${CMAKE_CURRENT_FUNCTION_LIST_DIR}/tsan.supp")
  endif()
  list(APPEND environment ${arg_ENVIRONMENT})

  add_test(NAME "${arg_NAME}" COMMAND ${launcher} "${program}" ${arg_COMMAND})
  set_tests_properties("${arg_NAME}" PROPERTIES
    LABELS "${arg_LABELS}" PROCESSORS ${arg_RANKS} TIMEOUT ${arg_TIMEOUT} SKIP_RETURN_CODE 77
    ENVIRONMENT "${environment}")
  if(arg_CHECK_LEAKS)
    set_tests_properties("${arg_NAME}" PROPERTIES
      FAIL_REGULAR_EXPRESSION "\\[ *[0-9]+\\] *[0-9]+ bytes")
  endif()
endfunction()

# pipegpu_add_skipped_test(name reason)
function(pipegpu_add_skipped_test name reason)
  add_test(NAME "${name}" COMMAND "${CMAKE_COMMAND}" -E echo "Skipped: ${reason}")
  set_tests_properties("${name}" PROPERTIES SKIP_REGULAR_EXPRESSION "Skipped: ")
endfunction()

# pipegpu_declare_backend(name LABEL label OPTIONS ... [ENVIRONMENT A=b...])
#
# Besides the plugin's options, programs built on pipegpu_test_support understand
#   -test_quick      thin out the sweeps and leave out large systems, for a slow back end
#   -test_thorough   lift the limits on iterations and repetitions; pass it in PETSC_OPTIONS
#   -test_optional   report a skip, not a failure, where the back end is not available
function(pipegpu_declare_backend name)
  cmake_parse_arguments(PARSE_ARGV 1 arg "" LABEL "OPTIONS;ENVIRONMENT")
  set(PIPEGPU_TEST_BACKENDS ${PIPEGPU_TEST_BACKENDS} ${name} PARENT_SCOPE)
  foreach(field LABEL OPTIONS ENVIRONMENT)
    set(PIPEGPU_TEST_BACKEND_${name}_${field} "${arg_${field}}" PARENT_SCOPE)
  endforeach()
endfunction()

# pipegpu_add_backend_tests(NAME name COMMAND ... [BACKENDS ...] [RANKS n...] [the others above])
#
# Adds name.<back end>, or name.<back end>.np<n>, for each count of ranks and each back end; by
# default one rank and all back ends.
function(pipegpu_add_backend_tests)
  cmake_parse_arguments(PARSE_ARGV 0 arg CHECK_LEAKS "NAME;TIMEOUT"
                        "COMMAND;BACKENDS;RANKS;LABELS;ENVIRONMENT")
  if(NOT arg_BACKENDS)
    set(arg_BACKENDS ${PIPEGPU_TEST_BACKENDS})
  endif()
  if(NOT arg_RANKS)
    set(arg_RANKS 1)
  endif()
  set(leaks "")
  if(arg_CHECK_LEAKS)
    set(leaks CHECK_LEAKS)
  endif()
  foreach(backend IN LISTS arg_BACKENDS)
    set(declared PIPEGPU_TEST_BACKEND_${backend})
    foreach(ranks IN LISTS arg_RANKS)
      set(name "${arg_NAME}.${backend}")
      if(ranks GREATER 1)
        string(APPEND name ".np${ranks}")
      endif()
      pipegpu_add_test(NAME "${name}" COMMAND ${arg_COMMAND} ${${declared}_OPTIONS}
        RANKS ${ranks} TIMEOUT ${arg_TIMEOUT} ${leaks} LABELS ${${declared}_LABEL} ${arg_LABELS}
        ENVIRONMENT ${${declared}_ENVIRONMENT} ${arg_ENVIRONMENT})
    endforeach()
  endforeach()
endfunction()

pipegpu_declare_backend(host LABEL host OPTIONS -pipegpu_backend host)
pipegpu_declare_backend(opencl-cpu LABEL opencl
  OPTIONS -pipegpu_backend opencl -pipegpu_shape cpu)
pipegpu_declare_backend(opencl-gpu LABEL opencl
  OPTIONS -pipegpu_backend opencl -pipegpu_shape gpu -test_quick)
