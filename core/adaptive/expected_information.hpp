#pragma once

#include "core/adaptive/lattice.hpp"

namespace qestim::detail {

/// The allowed shift at which the next outcome has the most mutual information with the unknowns.
/// `masses` are the posterior's on the whole grid, and the ranks share the shifts out. Every shift
/// is tried where that is cheap; otherwise an even sample, and then ever closer neighbours of the
/// best. Collective.
[[nodiscard]] Steps most_informative_shift(const Grid& grid, std::span<const double> masses,
                                           ShiftedLikelihood& likelihood, const Team& team,
                                           std::span<const Index> nuisances = {});

}  // namespace qestim::detail
