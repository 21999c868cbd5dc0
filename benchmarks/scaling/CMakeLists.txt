# scaling.py compiles this by itself, with the cluster's MPI. Here it is only kept sound.
if(QESTIM_MPI)
  add_library(mpi_profile MODULE mpi_profile.cpp)
  target_link_libraries(mpi_profile PRIVATE MPI::MPI_CXX ${CMAKE_DL_LIBS})
endif()
