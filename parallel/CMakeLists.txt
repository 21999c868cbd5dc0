file(GLOB sources CONFIGURE_DEPENDS *.cpp search/*.cpp sweep/*.cpp)
if(NOT QESTIM_MPI)
  list(TRANSFORM sources REPLACE "/(launch|mailbox|world)\\.cpp$" "/serial/\\1.cpp")
endif()
add_library(qestim_parallel STATIC ${sources})
add_library(qestim::parallel ALIAS qestim_parallel)
target_link_libraries(qestim_parallel PUBLIC qestim::core PRIVATE ZLIB::ZLIB rt)

if(QESTIM_MPI)
  target_link_libraries(qestim_parallel PRIVATE MPI::MPI_CXX)
endif()

if(QESTIM_PETSC)
  target_link_libraries(qestim_parallel PRIVATE ${CMAKE_DL_LIBS})
  target_compile_definitions(qestim_parallel PRIVATE
    QESTIM_PETSC_LIBRARY="libqestim_petsc${CMAKE_SHARED_MODULE_SUFFIX}")
  add_subdirectory(petsc)
endif()
