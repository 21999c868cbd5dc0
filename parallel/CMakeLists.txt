file(GLOB sources CONFIGURE_DEPENDS *.cpp)
add_library(qestim_parallel STATIC ${sources})
add_library(qestim::parallel ALIAS qestim_parallel)
target_link_libraries(qestim_parallel PUBLIC qestim::core)

if(QESTIM_MPI)
  target_link_libraries(qestim_parallel PRIVATE MPI::MPI_CXX)
else()
  file(GLOB world_sources world*.cpp)
  set_source_files_properties(${world_sources} PROPERTIES COMPILE_DEFINITIONS QESTIM_WITHOUT_MPI)
endif()

if(QESTIM_PETSC)
  target_link_libraries(qestim_parallel PRIVATE ${CMAKE_DL_LIBS})
  set_source_files_properties(state_group.cpp PROPERTIES COMPILE_DEFINITIONS
    QESTIM_PETSC_LIBRARY="libqestim_petsc${CMAKE_SHARED_MODULE_SUFFIX}")
  add_subdirectory(petsc)
endif()
