# A quick slice of the race against stock PETSc. docs/reliability.md has the long one.
add_executable(differential case.cpp drawn_system.cpp main.cpp paths.cpp shrink.cpp
  sized_duel.cpp sized_system.cpp tally.cpp trial.cpp)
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

# As users run: with no back end named, on systems past every threshold
pipegpu_add_test(NAME differential-sized COMMAND differential -sized -solves 100 LABELS host)
pipegpu_add_test(NAME differential-sized.np2 COMMAND differential -sized -solves 100 -seed 2
  -only ranks=2,size=2500 RANKS 2 LABELS host)
pipegpu_add_test(NAME differential-sized-more COMMAND differential -sized -solves 800 -seed 3
  LABELS host)
pipegpu_add_test(NAME differential-sized-more.np2 COMMAND differential -sized -solves 300 -seed 4
  RANKS 2 LABELS host)
