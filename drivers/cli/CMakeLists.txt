# `qestim new` prints the jobs of examples/, embedded so that the program needs no files beside it.
file(GLOB examples CONFIGURE_DEPENDS ${PROJECT_SOURCE_DIR}/examples/*.toml)
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${examples})
set(embedded "")
foreach(example IN LISTS examples)
  cmake_path(GET example STEM LAST_ONLY name)
  file(READ ${example} text)
  string(APPEND embedded "{\"${name}\", R\"example(${text})example\"},\n")
endforeach()
file(CONFIGURE OUTPUT embedded_examples.inc CONTENT "@embedded@" @ONLY)

add_executable(qestim main.cpp examples.cpp)
target_include_directories(qestim PRIVATE ${CMAKE_CURRENT_BINARY_DIR})
target_link_libraries(qestim PRIVATE qestim::drivers CLI11::CLI11)
# Nothing here is hot, and CLI11 is slow to optimise.
target_compile_options(qestim PRIVATE -O0)
target_compile_definitions(qestim PRIVATE QESTIM_VERSION="${PROJECT_VERSION}")
set_target_properties(qestim PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR})
install(TARGETS qestim)
