file(GLOB sources CONFIGURE_DEPENDS job/*.cpp tasks/*.cpp output/*.cpp library/*.cpp)
add_library(qestim_drivers STATIC ${sources})
add_library(qestim::drivers ALIAS qestim_drivers)
target_link_libraries(qestim_drivers
  PUBLIC qestim::parallel nlohmann_json::nlohmann_json
  PRIVATE tomlplusplus::tomlplusplus)
set_source_files_properties(job/runner.cpp
  PROPERTIES COMPILE_DEFINITIONS QESTIM_VERSION="${PROJECT_VERSION}")

# The public C++ API, whatever layers it comes from.
add_library(qestim_library INTERFACE)
add_library(qestim::qestim ALIAS qestim_library)
target_link_libraries(qestim_library INTERFACE qestim::drivers)

include(output/report_assets.cmake)

add_subdirectory(cli)
if(QESTIM_PYTHON)
  add_subdirectory(python)
endif()
