# The report's style and script are embedded, so that the program needs no files beside it.
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS
  ${CMAKE_CURRENT_LIST_DIR}/report.css
  ${CMAKE_CURRENT_LIST_DIR}/report_axes.js
  ${CMAKE_CURRENT_LIST_DIR}/report_plots.js)
file(READ ${CMAKE_CURRENT_LIST_DIR}/report.css report_style)
file(READ ${CMAKE_CURRENT_LIST_DIR}/report_axes.js report_axes)
file(READ ${CMAKE_CURRENT_LIST_DIR}/report_plots.js report_plots)
file(CONFIGURE OUTPUT output/report_assets.cpp @ONLY CONTENT [[
#include "drivers/output/report_assets.hpp"

namespace qestim::detail::report {

const char* const kStyle = R"asset(@report_style@)asset";
const char* const kScript = R"asset(@report_axes@@report_plots@)asset";

}  // namespace qestim::detail::report
]])
target_sources(qestim_drivers PRIVATE ${CMAKE_CURRENT_BINARY_DIR}/output/report_assets.cpp)
