#pragma once

#include <string>

namespace qestim::detail {

/// What some work will take on one rank, roughly.
struct WorkEstimate {
  std::string description;
  double bytes = 0;
  double seconds = 0;
};

}  // namespace qestim::detail
