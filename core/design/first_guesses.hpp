#pragma once

#include "core/design/design_space.hpp"

namespace qestim::detail {

/// The `purpose` of the random numbers behind guesses, apart from those of the optimisers.
inline constexpr std::uint32_t kGuessStream = 1000;

struct FirstGuesses {
  /// What the search sets out to beat: the design of the first point, except that a mixed probe,
  /// which no point stands for, stays as it is if it is within the limits.
  Design design;
  std::vector<Point> points;
  /// The guesses whose measurement is not of the family, and was replaced; 0 is the first.
  std::vector<std::size_t> misfits;
};

/// The points of `designs.fixed()` and of each of `others`, whose empty parts are those of the
/// first. A density matrix enters as its leading eigenvectors, and a varied measurement that is
/// missing is drawn from `seed`.
[[nodiscard]] FirstGuesses first_guesses(const DesignSpace& designs,
                                         const std::vector<Design>& others, std::uint64_t seed);

}  // namespace qestim::detail
