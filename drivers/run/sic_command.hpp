#pragma once

#include <cstdint>
#include <string>

#include "parallel/world.hpp"

namespace qestim::detail {

struct SicRequest {
  std::int64_t dimension = 0;
  std::int64_t seed = 1234;
  std::int64_t trials = 1'000'000;
};

/// Searches for a fiducial, and returns it as a text table that a job can load. Throws InputError
/// for a request out of range, and RunError if no trial succeeds. Collective.
[[nodiscard]] std::string sic_fiducial_text(const World& world, const SicRequest& request);

}  // namespace qestim::detail
