# The library, its header, the CMake package, the pkg-config module and the .deb.
include(CMakePackageConfigHelpers)

set(package_folder "${CMAKE_INSTALL_LIBDIR}/cmake/pipegpu")
install(TARGETS pipegpu EXPORT pipegpuTargets INCLUDES DESTINATION "${CMAKE_INSTALL_INCLUDEDIR}")
install(TARGETS pipegpu_impl LIBRARY DESTINATION "${CMAKE_INSTALL_LIBDIR}")
install(FILES include/pipegpu.h TYPE INCLUDE)
install(FILES LICENSE TYPE DOC)
install(EXPORT pipegpuTargets NAMESPACE pipegpu:: DESTINATION "${package_folder}")

configure_file(cmake/pipegpuConfig.cmake.in pipegpuConfig.cmake @ONLY)
write_basic_package_version_file(pipegpuConfigVersion.cmake COMPATIBILITY AnyNewerVersion)
install(FILES cmake/FindPETSc.cmake "${PROJECT_BINARY_DIR}/pipegpuConfig.cmake"
              "${PROJECT_BINARY_DIR}/pipegpuConfigVersion.cmake" DESTINATION "${package_folder}")

# The module carries PETSc's flags itself, since a PETSc of one's own is not on pkg-config's path.
get_target_property(includes PETSc::PETSc INTERFACE_INCLUDE_DIRECTORIES)
get_target_property(libraries PETSc::PETSc INTERFACE_LINK_LIBRARIES)
list(TRANSFORM includes PREPEND -I)
list(JOIN includes " " PIPEGPU_PC_PETSC_CFLAGS)
list(JOIN libraries " " PIPEGPU_PC_PETSC_LIBS)
string(APPEND PIPEGPU_PC_PETSC_LIBS " -Wl,-rpath,${PETSc_PREFIX}/lib")
file(RELATIVE_PATH PIPEGPU_PC_TO_PREFIX "${CMAKE_INSTALL_FULL_LIBDIR}/pkgconfig" "${CMAKE_INSTALL_PREFIX}")
configure_file(cmake/pipegpu.pc.in pipegpu.pc @ONLY)
install(FILES "${PROJECT_BINARY_DIR}/pipegpu.pc" DESTINATION "${CMAKE_INSTALL_LIBDIR}/pkgconfig")

if(PROJECT_IS_TOP_LEVEL)
  set(CPACK_GENERATOR DEB)
  set(CPACK_PACKAGE_CONTACT "The pipegpu authors" CACHE STRING "The package's maintainer")
  set(CPACK_RESOURCE_FILE_LICENSE "${PROJECT_SOURCE_DIR}/LICENSE")
  set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
  set(CPACK_DEBIAN_PACKAGE_SECTION science)
  set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS ON)
  set(CPACK_STRIP_FILES ON)
  include(CPack)
endif()
