find_path(SMPI_INCLUDE_DIR smpi_helpers.h PATH_SUFFIXES smpi)
find_library(SIMGRID_LIBRARY simgrid)
if(NOT SMPI_INCLUDE_DIR OR NOT SIMGRID_LIBRARY)
  message(STATUS "SimGrid was not found, so the simulated cluster is not built")
  return()
endif()

# The sources of the searches and sweeps themselves, compiled against SimGrid's mpi.h.
set(parallel ${PROJECT_SOURCE_DIR}/parallel)
file(GLOB searches CONFIGURE_DEPENDS ${parallel}/checkpoint*.cpp ${parallel}/world*.cpp
     ${parallel}/grid.cpp ${parallel}/mailbox.cpp ${parallel}/search/*.cpp ${parallel}/sweep/*.cpp)
list(FILTER searches EXCLUDE REGEX "/(design_search|best_measurement)\.cpp$")
add_library(simulated_search MODULE main.cpp meter.cpp starts.cpp sweep.cpp ${searches})
# A master that waits must sleep in simulated time.
target_compile_definitions(simulated_search PRIVATE usleep=smpi_usleep)
target_include_directories(simulated_search SYSTEM BEFORE PRIVATE ${SMPI_INCLUDE_DIR})
target_link_libraries(simulated_search PRIVATE qestim::core ZLIB::ZLIB ${SIMGRID_LIBRARY})
# The meter's operator new and MPI functions serve this module, and not the simulator.
target_link_options(simulated_search PRIVATE LINKER:-Bsymbolic LINKER:--no-undefined)
