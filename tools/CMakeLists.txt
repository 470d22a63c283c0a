add_subdirectory(systems)
