#pragma once

#include <string>
#include <vector>

namespace qestim::detail {

/// Takes PETSc's options out of the arguments of `run` and `check`: each word such as -log_view,
/// with the word after it unless that is an option too.
[[nodiscard]] std::vector<std::string> take_petsc_options(std::vector<std::string>& arguments);

}  // namespace qestim::detail
