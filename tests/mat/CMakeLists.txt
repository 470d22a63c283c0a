add_executable(mat_tests twins.cpp products_test.cpp routes_test.cpp preconditioners_test.cpp)
target_link_libraries(mat_tests PRIVATE pipegpu_test_support)

# PETSc leaks after an error and, with plain AIJ too, in PCTFS, SuperLU_DIST and an LU in place.
set(unguarded "Refusals.*:LeakyInPetsc.*")
pipegpu_add_backend_tests(NAME mat COMMAND mat_tests --gtest_filter=-${unguarded}
  RANKS 1 2 3 CHECK_LEAKS)
pipegpu_add_backend_tests(NAME mat-unguarded COMMAND mat_tests --gtest_filter=${unguarded}
  RANKS 1 2 3)
