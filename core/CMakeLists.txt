file(GLOB_RECURSE sources CONFIGURE_DEPENDS *.cpp)
add_library(qestim_core STATIC ${sources})
add_library(qestim::core ALIAS qestim_core)
target_include_directories(qestim_core PUBLIC $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}>)
target_compile_features(qestim_core INTERFACE cxx_std_20)
target_include_directories(qestim_core SYSTEM PRIVATE ${LAPACKE_INCLUDE_DIR})
# OpenBLAS picks its kernels at run time; Eigen's own products would be fixed at SSE2.
target_compile_definitions(qestim_core PUBLIC EIGEN_USE_BLAS)
target_link_libraries(qestim_core
  PUBLIC Eigen3::Eigen fmt::fmt ${OPENBLAS_LIBRARY}
  PRIVATE PkgConfig::Highway ${LAPACKE_LIBRARY})

# The kernels keep small arrays in registers, which needs their loops fully unrolled. They
# are vectorised by hand, so the passes that look for more would only lengthen the build.
file(GLOB kernels kernels/*_kernel.cpp)
set_source_files_properties(${kernels} PROPERTIES COMPILE_OPTIONS
                            "-O3;-fno-tree-vectorize;$<$<CXX_COMPILER_ID:GNU>:-fno-predictive-commoning>")
set_source_files_properties(optimizers/vector_loops.cpp PROPERTIES
                            COMPILE_OPTIONS "-O3;-fopenmp-simd;-fno-trapping-math")
