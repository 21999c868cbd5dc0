#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "parallel/world.hpp"

namespace qestim::detail {

/// Starts PETSc and SLEPc on `ranks` unless they run. Collective.
void start_petsc(const World& ranks, const std::vector<std::string>& arguments);

/// Ends both, and returns the options that nothing read. Collective over the same ranks.
[[nodiscard]] std::vector<std::string> finish_petsc();

/// Whether the command line or PETSC_OPTIONS has an option that starts so.
[[nodiscard]] bool has_petsc_option(std::string_view prefix);

}  // namespace qestim::detail
