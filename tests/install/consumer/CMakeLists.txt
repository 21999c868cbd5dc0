cmake_minimum_required(VERSION 3.21)
project(own_objective LANGUAGES CXX)

find_package(qestim 0.1 REQUIRED)
add_executable(own_objective own_objective.cpp)
target_link_libraries(own_objective PRIVATE qestim::qestim)
