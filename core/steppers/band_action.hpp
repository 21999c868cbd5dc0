#pragma once

#include "core/generator/partition.hpp"
#include "core/steppers/exponential_action.hpp"

// Most entries of a large density matrix are often zero to rounding: those far from the diagonal
// under dephasing, those of levels that the state never visits, and most blocks of total spin.
// Leaving them out saves their work, and also the stiffness of their fast decay.
//
// The state is followed in a window: the entries that matter, and a margin of those that a few
// products lead to. The last layer of the margin is watched in the partial sums of each series, so
// nothing can reach it and turn back unseen. If it holds too much, the step is taken again with a
// wider margin. Each step's error is what the window has dropped, and what that layer could pass
// on during the step.

namespace qestim::detail {

/// As `make_polynomial_action`, for a generator that `is_banded`. A gradient follows all entries,
/// since a costate has weight where the state has none.
[[nodiscard]] std::unique_ptr<ExponentialAction> make_band_action(
    const std::vector<Generator::Term>& terms, const Layout& layout, const Partition& partition,
    double negligible);

}  // namespace qestim::detail
