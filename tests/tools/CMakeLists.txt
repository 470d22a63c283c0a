add_executable(reader_test dump_test.cpp reader_test.cpp reader_fuzzer.cpp)
find_package(LibArchive QUIET)
if(LibArchive_FOUND)
  target_sources(reader_test PRIVATE archive_test.cpp)
else()
  pipegpu_add_skipped_test(tools.archives "libarchive was not found")
endif()
target_include_directories(reader_test PRIVATE "${PROJECT_SOURCE_DIR}/tests")
target_link_libraries(reader_test PRIVATE pipegpu_readers GTest::gtest_main)
pipegpu_add_test(NAME tools.reader COMMAND reader_test LABELS tools)

add_executable(systems_test systems_test.cpp)
target_compile_definitions(systems_test PRIVATE
  PIPEGPU_SAMPLES="${CMAKE_CURRENT_SOURCE_DIR}/samples")
target_link_libraries(systems_test PRIVATE pipegpu_systems pipegpu_test_support)
pipegpu_add_test(NAME tools.systems COMMAND systems_test LABELS tools CHECK_LEAKS)
pipegpu_add_test(NAME tools.systems.np3 COMMAND systems_test RANKS 3 LABELS tools CHECK_LEAKS)

# libFuzzer needs clang, whatever compiles the rest. Built only on request.
find_program(PIPEGPU_CLANG clang++)
if(PIPEGPU_CLANG)
  get_target_property(readerFolder pipegpu_readers SOURCE_DIR)
  get_target_property(readerSources pipegpu_readers SOURCES)
  list(TRANSFORM readerSources PREPEND "${readerFolder}/")
  add_custom_target(pipegpu-fuzz-reader
    COMMAND "${PIPEGPU_CLANG}" -std=c++17 -O1 -g -fsanitize=fuzzer,address,undefined
            -fno-sanitize-recover=all "-I${PROJECT_SOURCE_DIR}/tools" "-I${PROJECT_SOURCE_DIR}/tests"
            "${CMAKE_CURRENT_SOURCE_DIR}/reader_fuzzer.cpp" ${readerSources} -lz -larchive
            -o "${PROJECT_BINARY_DIR}/fuzz-reader"
    VERBATIM)
endif()

if(NOT PIPEGPU_BUILD_TOOLS)
  pipegpu_add_skipped_test(tools.compare "PIPEGPU_BUILD_TOOLS is off")
  return()
endif()

add_executable(compare_logic_test compare_logic_test.cpp)
target_link_libraries(compare_logic_test PRIVATE pipegpu_compare_logic GTest::gtest_main)
pipegpu_add_test(NAME tools.compare.logic COMMAND compare_logic_test LABELS tools)

set(script "${CMAKE_CURRENT_SOURCE_DIR}/command_test.sh")
set(cases model files search advice several_sides no_convergence absent_backends bad_file mistakes information)
if(PETSc_DOUBLE)
  list(APPEND cases extreme_scale)
endif()
foreach(case IN LISTS cases)
  pipegpu_add_test(NAME tools.compare.${case} LABELS tools TIMEOUT 120
    COMMAND "${script}" ${case} $<TARGET_FILE:pipegpu-compare>)
endforeach()
foreach(case files search advice absent_backends bad_file error_on_one_rank)
  pipegpu_add_test(NAME tools.compare.${case}.np2 LABELS tools mpi TIMEOUT 120
    COMMAND "${script}" ${case} ${PETSc_MPIEXEC} -n 2 $<TARGET_FILE:pipegpu-compare>)
  set_tests_properties(tools.compare.${case}.np2 PROPERTIES PROCESSORS 2)
endforeach()

pipegpu_add_test(NAME tools.kit-report LABELS tools
  COMMAND "${CMAKE_CURRENT_SOURCE_DIR}/kit_report_test.sh" "${PROJECT_SOURCE_DIR}/benchmarks/kit/report.awk")
