#pragma once

namespace qestim::detail::report {

/// The text of report.css, and of the scripts beside it.
extern const char* const kStyle;
extern const char* const kScript;

}  // namespace qestim::detail::report
