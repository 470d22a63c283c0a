# A stranger is the loader as another PETSc's headers would have made it.
function(add_stranger name change expected)
  set(header "${CMAKE_CURRENT_BINARY_DIR}/${name}.h")
  file(CONFIGURE OUTPUT "${header}" CONTENT "#include <petscksp.h>\n${change}\n")
  add_library(stranger_${name} MODULE
    "${PROJECT_SOURCE_DIR}/src/loader/loader.c" "${PROJECT_SOURCE_DIR}/src/loader/running_petsc.c")
  target_include_directories(stranger_${name} SYSTEM PRIVATE
    "$<TARGET_PROPERTY:pipegpu,INCLUDE_DIRECTORIES>")
  target_compile_definitions(stranger_${name} PRIVATE "$<TARGET_PROPERTY:pipegpu,COMPILE_DEFINITIONS>")
  target_compile_options(stranger_${name} PRIVATE -include "${header}")
  set_target_properties(stranger_${name} PROPERTIES
    OUTPUT_NAME pipegpu LIBRARY_OUTPUT_DIRECTORY "${CMAKE_CURRENT_BINARY_DIR}/${name}")
  pipegpu_add_test(NAME loader.${name} LABELS host
    COMMAND sh -c [["$0" -dll_append "$1" 2>&1 || true]] $<TARGET_FILE:example_options_only>
            $<TARGET_FILE:stranger_${name}>)
  set_tests_properties(loader.${name} PROPERTIES PASS_REGULAR_EXPRESSION "pipegpu error: ${expected}")
endfunction()

add_stranger(release "#undef PETSC_VERSION_MINOR\n#define PETSC_VERSION_MINOR 99"
  "pipegpu was built for PETSc 3.99 with .*, but this program runs PETSc 3")
add_stranger(mpi "#ifdef OPEN_MPI\n#undef OPEN_MPI\n#else\n#define OPEN_MPI 1\n#endif"
  "pipegpu was built for (.*MPICH.* runs .*Open MPI|.*Open MPI.* runs .*MPICH)")
add_stranger(alone "" ".*/alone/libpipegpu-impl.so: cannot open")

# A PETSc with complex scalars, as far as the loader asks
add_library(petsc_complex SHARED complex_petsc.c)
add_executable(complex_program complex_program.c)
target_link_libraries(complex_program PRIVATE petsc_complex ${CMAKE_DL_LIBS})
pipegpu_add_test(NAME loader.complex LABELS host COMMAND complex_program $<TARGET_FILE:pipegpu>)
set_tests_properties(loader.complex PROPERTIES
  PASS_REGULAR_EXPRESSION "has complex scalars.*Use a real PETSc")
