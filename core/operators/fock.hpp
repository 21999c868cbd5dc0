#pragma once

#include "core/operators/space.hpp"

// The levels of bosons, and one state in spaces that keep more or fewer of them.

namespace qestim::detail {

/// The level of one site in each basis state of the space.
[[nodiscard]] std::vector<Index> levels_of_site(const Space& space, std::size_t site);

/// Where each basis state of `narrow` stands in `wide`, which has the same sites with no fewer
/// levels.
[[nodiscard]] std::vector<Index> places_within(const Space& narrow, const Space& wide);
/// The same state in `wide`, with nothing in the added levels.
[[nodiscard]] StateJet padded(const StateJet& state, const Space& narrow, const Space& wide);

/// The probability of each basis state, for a ket or a density matrix.
[[nodiscard]] RealVector basis_populations(const StateJet& state);
/// The probability of each level of one site.
[[nodiscard]] RealVector level_populations(const StateJet& state, const Space& space,
                                           std::size_t site);

/// What a distribution of photons lacks, if it was truncated.
struct MissingTail {
  /// Of the mean squared photon number, which is what a Fisher information goes with.
  double share = 0;
  /// So many levels would leave out next to nothing.
  Index enough_levels = 0;
};

/// For a state that is known only as numbers. If it reaches the top level, and its lowest levels
/// follow the law of a thermal, a coherent or a squeezed vacuum state, that law is continued.
[[nodiscard]] MissingTail missing_tail(const RealVector& populations);

}  // namespace qestim::detail
