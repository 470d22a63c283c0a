add_executable(ksp_tests
  changes.cpp elliptic.cpp heap.cpp problems.cpp referee.cpp solver.cpp
  amg_kinds_test.cpp amg_lag_test.cpp amg_test.cpp columns_test.cpp cycle_mirror_test.cpp
  agreement_test.cpp callbacks_test.cpp copy_test.cpp cost_test.cpp features_test.cpp
  fgmres_test.cpp hard_cases_test.cpp minres_test.cpp mirror_test.cpp operators_test.cpp
  options_test.cpp postponement_test.cpp replacement_test.cpp shortcuts_test.cpp stopping_test.cpp
  default_path_test.cpp late_options_test.cpp leaves_test.cpp recovery_test.cpp substitute_test.cpp
  trust_region_test.cpp large_test.cpp)
target_link_libraries(ksp_tests PRIVATE pipegpu_test_support pipegpu_systems)

# Apart from the leak check: PETSc itself leaks after an error, and the long runs need the speed.
set(unguarded "Memory.*:NamedMatrices.*:*Refusals.*")
set(apart "Reports.*:Postponed.*:Column*:Collection.*:WithoutOpenCL.*")
string(APPEND apart ":Default*:Recovery.*:Capped.*:Hubs.*")
set(guarded "-${unguarded}:${apart}")
file(WRITE "${CMAKE_CURRENT_BINARY_DIR}/ksp_tests.filter" "${guarded}")  # for the GPU kit
pipegpu_add_backend_tests(NAME ksp COMMAND ksp_tests --gtest_filter=${guarded} CHECK_LEAKS)
pipegpu_add_backend_tests(NAME ksp-unguarded COMMAND ksp_tests --gtest_filter=${unguarded}
  ENVIRONMENT GLIBC_TUNABLES=glibc.malloc.tcache_count=0)  # glibc counts cached blocks as in use
# Alone, since an error in PCSetUp() stops PETSc's log of KSPSolve() for good
pipegpu_add_backend_tests(NAME ksp-reports COMMAND ksp_tests --gtest_filter=Reports.*)
pipegpu_add_backend_tests(NAME ksp-postponed COMMAND ksp_tests --gtest_filter=Postponed.*
  BACKENDS host RANKS 1 2 CHECK_LEAKS)
pipegpu_add_backend_tests(NAME ksp-columns COMMAND ksp_tests --gtest_filter=Columns.*
  BACKENDS host RANKS 1 3 CHECK_LEAKS)
# Alone, since after an error PETSc takes every solve for a nested one
pipegpu_add_backend_tests(NAME ksp-column-errors COMMAND ksp_tests --gtest_filter=ColumnErrors.*
  BACKENDS host)
pipegpu_add_backend_tests(NAME ksp-collection COMMAND ksp_tests --gtest_filter=Collection.*
  BACKENDS host)
pipegpu_add_backend_tests(NAME ksp-malloc-debug BACKENDS host CHECK_LEAKS
  COMMAND ksp_tests -malloc_debug -test_quick
          "--gtest_filter=Sweep.Prec*/cg:Spectrum.*:GmresSettings.Restart*:Monitors.*/bcgs")

# As users run: with no back end named
foreach(ranks 1 2)
  pipegpu_add_test(NAME ksp-default.np${ranks} COMMAND ksp_tests
    --gtest_filter=Default*:TrustRegion.* RANKS ${ranks} LABELS host)
  pipegpu_add_test(NAME ksp-recovery.np${ranks} COMMAND ksp_tests --gtest_filter=Recovery.*
    RANKS ${ranks} LABELS host TIMEOUT 200)
endforeach()
pipegpu_add_test(NAME ksp-hubs COMMAND ksp_tests --gtest_filter=Hubs.* LABELS host TIMEOUT 200)
# Alone, since memory that earlier tests have freed would not count
pipegpu_add_test(NAME ksp-capped COMMAND ksp_tests --gtest_filter=Capped.* LABELS host)

# Everything on two ranks of the host. Elsewhere, the suites in which ranks interact.
pipegpu_add_backend_tests(NAME ksp COMMAND ksp_tests --gtest_filter=${guarded} -test_quick
  BACKENDS host RANKS 2 CHECK_LEAKS)
set(sweep "Sweep.*:Ranks.*:Composition.Subcommunicators*")
set(distributed "${sweep}:Failure.*:Staleness.*:Cost.*:Callbacks.*:Copy.*/cg:SymmetricBlocks.*")
string(APPEND distributed ":Flexible.*:Minres.*:Mirrors.*/gmres:IluType.*")
string(APPEND distributed ":MirroredCycle.*/cg:MirroredCycles.Every*:AmgType.T*")
set(devices ${PIPEGPU_TEST_BACKENDS})
list(REMOVE_ITEM devices host)
pipegpu_add_backend_tests(NAME ksp COMMAND ksp_tests --gtest_filter=${distributed} -test_quick
  BACKENDS ${devices} RANKS 2 CHECK_LEAKS)
pipegpu_add_backend_tests(NAME ksp BACKENDS host opencl-cpu RANKS 3 4 CHECK_LEAKS
  COMMAND ksp_tests -test_quick 
          "--gtest_filter=${sweep}:Failure.Prec*:Staleness.*APlainMatrix*:Mirrors.*/gmres")
pipegpu_add_backend_tests(NAME ksp-multigrid BACKENDS host RANKS 3 4 CHECK_LEAKS
  COMMAND ksp_tests -test_quick "--gtest_filter=MirroredCycles.*:AmgType.*:AmgLag.*")
pipegpu_add_backend_tests(NAME ksp-multigrid-refusals BACKENDS host RANKS 2
  COMMAND ksp_tests --gtest_filter=AmgRefusals.*)

set(no_vendors "${CMAKE_CURRENT_BINARY_DIR}/no-opencl-vendors")
file(MAKE_DIRECTORY "${no_vendors}")
pipegpu_add_test(NAME ksp-without-opencl COMMAND ksp_tests --gtest_filter=WithoutOpenCL.*
  LABELS host ENVIRONMENT "OCL_ICD_VENDORS=${no_vendors}")

add_executable(second_initialize second_initialize.cpp)
target_include_directories(second_initialize PRIVATE "${PROJECT_SOURCE_DIR}/tests")
target_link_libraries(second_initialize PRIVATE PETSc::PETSc)
add_dependencies(second_initialize pipegpu)
pipegpu_add_backend_tests(NAME ksp-second-initialize
  COMMAND second_initialize -dll_append $<TARGET_FILE:pipegpu> -pc_type jacobi -log_view
  BACKENDS host opencl-cpu CHECK_LEAKS)
