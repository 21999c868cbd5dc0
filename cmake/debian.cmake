# `cpack` makes one .deb of the command and the C++ library.
set(CPACK_GENERATOR DEB)
set(CPACK_PACKAGE_CONTACT "The qestim developers")
set(CPACK_PACKAGE_DESCRIPTION_SUMMARY "designs quantum sensing experiments")
set(CPACK_DEBIAN_PACKAGE_DESCRIPTION
"qestim bounds the precision of a quantum sensor, and finds the probe state,
control pulse and measurement that do best. This package has the command and
the C++ library.")
set(CPACK_DEBIAN_PACKAGE_SECTION science)
set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
set(CPACK_STRIP_FILES ON)
set(CPACK_INSTALL_DEFAULT_DIRECTORY_PERMISSIONS
    OWNER_READ OWNER_WRITE OWNER_EXECUTE GROUP_READ GROUP_EXECUTE WORLD_READ WORLD_EXECUTE)

# dpkg-shlibdeps reads what the command and the PETSc back end need. The rest is for
# find_package(qestim).
set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS ON)
set(for_library libeigen3-dev libfmt-dev nlohmann-json3-dev libtomlplusplus-dev pkg-config
                libhwy-dev libopenblas-dev liblapacke-dev zlib1g-dev)
if(QESTIM_MPI)
  set(CPACK_DEBIAN_PACKAGE_DEPENDS openmpi-bin)
  list(APPEND for_library libopenmpi-dev)
endif()
list(JOIN for_library ", " CPACK_DEBIAN_PACKAGE_RECOMMENDS)
include(CPack)
