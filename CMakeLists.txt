cmake_minimum_required(VERSION 3.21)
project(qestim VERSION 0.1.0 LANGUAGES C CXX)

option(QESTIM_TESTS "Build the tests" ON)
option(QESTIM_BENCHMARKS "Build the benchmarks" ON)
option(QESTIM_WERROR "Treat warnings as errors" ON)

include(cmake/compiler.cmake)
include(cmake/dependencies.cmake)

# Where programs find the PETSc back end, which they load on first use.
set(CMAKE_BUILD_RPATH ${PROJECT_BINARY_DIR})
set(CMAKE_BUILD_RPATH_USE_ORIGIN ON)
set(CMAKE_INSTALL_RPATH $ORIGIN/../lib)
set(CMAKE_INSTALL_RPATH_USE_LINK_PATH ON)

add_subdirectory(core)
add_subdirectory(parallel)
add_subdirectory(drivers)
if(QESTIM_TESTS)
  enable_testing()
  add_subdirectory(tests)
endif()
if(QESTIM_BENCHMARKS)
  add_subdirectory(benchmarks)
endif()
include(cmake/unity.cmake)
