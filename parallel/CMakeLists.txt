file(GLOB sources CONFIGURE_DEPENDS *.cpp)
add_library(qestim_parallel STATIC ${sources})
add_library(qestim::parallel ALIAS qestim_parallel)
target_link_libraries(qestim_parallel PUBLIC qestim::core PRIVATE MPI::MPI_CXX)
