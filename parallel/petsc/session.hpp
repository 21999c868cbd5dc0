#pragma once

#include <string>
#include <vector>

#include "parallel/world.hpp"

namespace qestim::detail {

/// Starts PETSc and SLEPc on `ranks`, unless the host program runs them. Throws InputError if
/// `arguments` name a file that cannot be read. Collective.
void start_petsc(const World& ranks, const std::vector<std::string>& arguments);

/// Ends both, unless they are the host's, and returns the options that nothing read. Collective
/// over the same ranks.
[[nodiscard]] std::vector<std::string> finish_petsc();

}  // namespace qestim::detail
