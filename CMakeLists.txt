cmake_minimum_required(VERSION 3.21)
project(qestim VERSION 0.1.0 LANGUAGES NONE)

include(CMakeDependentOption)
option(QESTIM_MPI "Run on many ranks, through MPI" ON)
cmake_dependent_option(QESTIM_PETSC "Split large states over ranks, through PETSc" ON QESTIM_MPI OFF)
cmake_dependent_option(QESTIM_SCALAPACK "Diagonalise large states on many ranks, through ScaLAPACK" ON
                       QESTIM_PETSC OFF)
option(QESTIM_PYTHON "Build the Python package" OFF)
# The presets, which are for developers, turn these on.
option(QESTIM_TESTS "Build the tests" OFF)
option(QESTIM_BENCHMARKS "Build the benchmarks" OFF)
option(QESTIM_WERROR "Treat warnings as errors" OFF)

include(cmake/dependencies.cmake)
include(cmake/compiler.cmake)

# Where programs find the PETSc back end, which they load on first use.
set(CMAKE_BUILD_RPATH ${PROJECT_BINARY_DIR})
set(CMAKE_BUILD_RPATH_USE_ORIGIN ON)
set(CMAKE_INSTALL_RPATH_USE_LINK_PATH ON)

# Ninja compiles in this order, and so ends on the small files of core with every core busy.
add_subdirectory(drivers)
add_subdirectory(parallel)
add_subdirectory(core)
if(QESTIM_TESTS)
  enable_testing()
  add_subdirectory(tests)
endif()
if(QESTIM_BENCHMARKS)
  add_subdirectory(benchmarks)
endif()
include(cmake/unity.cmake)
include(cmake/install.cmake)
if(PROJECT_IS_TOP_LEVEL AND NOT SKBUILD)
  include(cmake/debian.cmake)
endif()
