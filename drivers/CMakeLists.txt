file(GLOB_RECURSE sources CONFIGURE_DEPENDS
     formats/*.cpp output/*.cpp report/*.cpp entries/*.cpp job/*.cpp values/*.cpp
     tasks/*.cpp plan/*.cpp run/*.cpp library/*.cpp)
add_library(qestim_drivers STATIC ${sources})
add_library(qestim::drivers ALIAS qestim_drivers)
target_link_libraries(qestim_drivers
  PUBLIC qestim::parallel nlohmann_json::nlohmann_json
  PRIVATE tomlplusplus::tomlplusplus Threads::Threads)
# No numerics are here, and -O2 would spend a third of its time on inlining strings and JSON.
target_compile_options(qestim_drivers PRIVATE $<$<CONFIG:Release>:-O1>)
target_compile_definitions(qestim_drivers PRIVATE QESTIM_VERSION="${PROJECT_VERSION}")

# The public C++ API, whatever layers it comes from.
add_library(qestim_library INTERFACE)
add_library(qestim::qestim ALIAS qestim_library)
target_link_libraries(qestim_library INTERFACE qestim::drivers)

include(report/assets.cmake)

add_subdirectory(cli)
if(QESTIM_PYTHON)
  add_subdirectory(python)
endif()
