include(GNUInstallDirs)

# The command line, the verdict and the report know nothing of PETSc, and are tested without it.
add_library(pipegpu_compare_logic STATIC command_line.cpp report.cpp search_report.cpp text.cpp
  verdict.cpp)
target_include_directories(pipegpu_compare_logic PUBLIC "${PROJECT_SOURCE_DIR}/tools")

add_executable(pipegpu-compare
  candidates.cpp errors.cpp factor_cost.cpp main.cpp output_files.cpp problem.cpp run_options.cpp
  search.cpp settings.cpp trial.cpp)
target_link_libraries(pipegpu-compare PRIVATE
  pipegpu pipegpu_compare_logic pipegpu_systems ${CMAKE_DL_LIBS})

file(RELATIVE_PATH libraryFromProgram "${CMAKE_INSTALL_FULL_BINDIR}" "${CMAKE_INSTALL_FULL_LIBDIR}")
set_target_properties(pipegpu-compare PROPERTIES
  RUNTIME_OUTPUT_DIRECTORY "${PROJECT_BINARY_DIR}"
  INSTALL_RPATH "$ORIGIN/${libraryFromProgram}"
  INSTALL_RPATH_USE_LINK_PATH ON)
install(TARGETS pipegpu-compare RUNTIME DESTINATION "${CMAKE_INSTALL_BINDIR}")
