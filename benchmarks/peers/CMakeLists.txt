add_executable(engine_side engine_side.cpp)
target_link_libraries(engine_side PRIVATE qestim::drivers)
