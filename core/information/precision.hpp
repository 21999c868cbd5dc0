#pragma once

#include <algorithm>
#include <limits>

#include "core/numerics/rounding.hpp"

namespace qestim::detail {

/// How to divide by an eigenvalue or a probability that is known only to within an error.
enum class Division {
  /// As it stands, unless the error is a visible part of it.
  kPlain,
  /// Always with its error added, so that no search can gain from rounding.
  kGuarded,
};

[[nodiscard]] inline double divisor(double value, double error, Division division) {
  return division == Division::kGuarded || value < 1e4 * error ? value + error : value;
}

/// Whether an uncertainty of `doubt` in `information` is more than the solver's accuracy explains.
[[nodiscard]] inline bool matters(double doubt, double information, double noise) {
  return doubt > std::clamp(1e3 * noise, 1e-6, 1e-2) * information;
}

}  // namespace qestim::detail
