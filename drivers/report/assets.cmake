# The report's style and script are embedded, so that the program needs no files beside it.
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS
  ${CMAKE_CURRENT_LIST_DIR}/style.css
  ${CMAKE_CURRENT_LIST_DIR}/axes.js
  ${CMAKE_CURRENT_LIST_DIR}/plots.js)
file(READ ${CMAKE_CURRENT_LIST_DIR}/style.css report_style)
file(READ ${CMAKE_CURRENT_LIST_DIR}/axes.js report_axes)
file(READ ${CMAKE_CURRENT_LIST_DIR}/plots.js report_plots)
file(CONFIGURE OUTPUT report/assets.cpp @ONLY CONTENT [[
#include "drivers/report/assets.hpp"

namespace qestim::detail::report {

const char* const kStyle = R"asset(@report_style@)asset";
const char* const kScript = R"asset(@report_axes@@report_plots@)asset";

}  // namespace qestim::detail::report
]])
target_sources(qestim_drivers PRIVATE ${CMAKE_CURRENT_BINARY_DIR}/report/assets.cpp)
