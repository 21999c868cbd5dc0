#pragma once

#include <map>
#include <string>
#include <vector>

namespace qestim::detail {

/// PETSc also takes options from the environment and from files, and they may change results.
struct PetscOptionsInForce {
  /// Such as {"-mfn_ncv", "20"}. A mere flag has an empty value.
  std::map<std::string, std::string> values;
  /// Of those that came from a file.
  std::vector<std::string> warnings;
};

}  // namespace qestim::detail
