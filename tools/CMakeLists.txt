add_subdirectory(systems)
if(PIPEGPU_BUILD_TOOLS)
  add_subdirectory(compare)
endif()
