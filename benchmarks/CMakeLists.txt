find_package(benchmark REQUIRED)

add_executable(benchmark_optimizers optimizers.cpp)
target_link_libraries(benchmark_optimizers PRIVATE qestim::parallel benchmark::benchmark)
