# A quick slice of the race against stock PETSc. docs/reliability.md has the long one.
add_executable(differential case.cpp drawn_system.cpp main.cpp shrink.cpp tally.cpp trial.cpp)
target_link_libraries(differential PRIVATE pipegpu_test_support)

set(solves 10000)
if(PIPEGPU_SANITIZE)
  set(solves 2000)
endif()
pipegpu_add_backend_tests(NAME differential COMMAND differential -solves ${solves} BACKENDS host)
pipegpu_add_backend_tests(NAME differential COMMAND differential -solves 1000 -seed 2
  BACKENDS host RANKS 3)
pipegpu_add_backend_tests(NAME differential COMMAND differential -solves 600 -seed 3
  BACKENDS opencl-cpu)
