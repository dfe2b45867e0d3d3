# What `cmake --install` puts where. Every path in the result is relative, so the tree can be moved.

set(snc_cmake_dir "${CMAKE_INSTALL_LIBDIR}/cmake/snc")
install(TARGETS ${snc_kinds} EXPORT sncTargets)
install(EXPORT sncTargets NAMESPACE snc:: DESTINATION "${snc_cmake_dir}")
install(FILES include/snc.h include/snc.hpp TYPE INCLUDE)
install(FILES LICENSE-MIT LICENSE-APACHE DESTINATION "${CMAKE_INSTALL_DATADIR}/doc/snc")

configure_file(cmake/sncConfig.cmake.in sncConfig.cmake @ONLY)
write_basic_package_version_file(sncConfigVersion.cmake COMPATIBILITY SameMajorVersion)
install(FILES "${PROJECT_BINARY_DIR}/sncConfig.cmake" "${PROJECT_BINARY_DIR}/sncConfigVersion.cmake" DESTINATION "${snc_cmake_dir}")

# As with the CMake targets, the plain name is the static library. `-lsnc` would pick the shared one, and CMake's
# pkg_check_modules cannot find `-l:libsnc.a`, so the archive gets a second name.
file(CREATE_LINK libsnc.a "${PROJECT_BINARY_DIR}/libsnc-static.a" SYMBOLIC)
install(FILES "${PROJECT_BINARY_DIR}/libsnc-static.a" TYPE LIB)
file(RELATIVE_PATH snc_pc_include "${CMAKE_INSTALL_FULL_LIBDIR}/pkgconfig" "${CMAKE_INSTALL_FULL_INCLUDEDIR}")
set(snc_pc_libraries "-Wl,--gc-sections -lsnc-static ${snc_pc_libraries}")
configure_file(cmake/snc.pc.in snc.pc @ONLY)
install(FILES "${PROJECT_BINARY_DIR}/snc.pc" DESTINATION "${CMAKE_INSTALL_LIBDIR}/pkgconfig")
if(NOT snc_is_bare)
  set(snc_pc_libraries -lsnc)
  set(snc_pc_requires "")
  configure_file(cmake/snc.pc.in snc-shared.pc @ONLY)
  install(FILES "${PROJECT_BINARY_DIR}/snc-shared.pc" DESTINATION "${CMAKE_INSTALL_LIBDIR}/pkgconfig")
endif()

if(SNC_TOOL)
  install(PROGRAMS "${PROJECT_BINARY_DIR}/snc" TYPE BIN)
  install(DIRECTORY packaging/ DESTINATION "${CMAKE_INSTALL_DATADIR}/snc" USE_SOURCE_PERMISSIONS)
  install(DIRECTORY "${snc_share}/" TYPE DATA OPTIONAL)
endif()
