find_package(benchmark REQUIRED)

add_executable(benchmark_optimizers optimizers.cpp)
target_link_libraries(benchmark_optimizers PRIVATE qestim::parallel benchmark::benchmark)

# The baseline is built for this processor. Its copy of Eigen takes another name, or the linker
# would mix its templates with those built for any processor.
add_library(straight_port STATIC straight_port.cpp)
target_include_directories(straight_port PUBLIC ${PROJECT_SOURCE_DIR})
target_link_libraries(straight_port PRIVATE Eigen3::Eigen)
target_compile_definitions(straight_port PRIVATE Eigen=PortEigen)
target_compile_options(straight_port PRIVATE -O3 -march=native -ffp-contract=fast
                       $<$<CXX_COMPILER_ID:GNU>:-Wno-maybe-uninitialized -Wno-uninitialized>)

set_source_files_properties(peak_kernel.cpp PROPERTIES COMPILE_OPTIONS -O3)
add_executable(control_benchmark control_benchmark.cpp peak_kernel.cpp)
target_compile_definitions(control_benchmark PRIVATE
  QESTIM_BENCHMARK_JOBS="${CMAKE_CURRENT_SOURCE_DIR}/jobs")
target_link_libraries(control_benchmark PRIVATE qestim::drivers straight_port benchmark::benchmark
                      PkgConfig::Highway)

add_executable(bounds_benchmark bounds_benchmark.cpp)
target_link_libraries(bounds_benchmark PRIVATE qestim::core benchmark::benchmark)

add_executable(adaptive_benchmark adaptive_benchmark.cpp)
target_compile_definitions(adaptive_benchmark PRIVATE QESTIM_EXAMPLES="${PROJECT_SOURCE_DIR}/examples")
target_link_libraries(adaptive_benchmark PRIVATE qestim::drivers benchmark::benchmark)

add_subdirectory(peers)
add_subdirectory(scaling)
add_subdirectory(simulated)
