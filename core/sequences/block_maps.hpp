#pragma once

#include "core/generator/layout.hpp"
#include "core/model/sequence.hpp"

// A block that does the same on each turn is formed once, as a matrix, and that is raised to a
// power. So are a few turns together, where they span whole periods of the terms in t.

namespace qestim::detail {

/// The turns of a repeat that one matrix is to cover; 0 where none can, or where it would not pay.
/// `is_adaptive` tells whether terms in t are followed by the ODE solver.
struct MapPlan {
  std::int64_t turns = 0;
  /// Whether the matrix holds at any time and for any lengths of the waits.
  bool is_timeless = false;
};
[[nodiscard]] MapPlan plan_map(const Model& model, const Layout& layout, bool is_adaptive,
                               const SequenceItem& repeat);

}  // namespace qestim::detail
