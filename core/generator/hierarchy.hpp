#pragma once

#include <memory>
#include <vector>

#include "core/numerics/sparse.hpp"

// A field beta = deviation * x with an exponential memory is a Markov process, so the state at a
// given x obeys a linear equation: Kubo, J. Math. Phys. 4, 174 (1963). Expanded in the Hermite
// functions of x, and with V = deviation * operator,
//
//   d rho_n/dt = L rho_n - n rho_n / tau - i [V, sqrt(n) rho_(n-1) + sqrt(n + 1) rho_(n+1)].
//
// Each rho_n, a tier, is Hermitian. Tier 0 is the mean state, and the others start at zero.
// Cutting it off after tier D lets x jump between the D + 1 points of Gauss and Hermite's rule.
// That is still a physical noise, so the state stays positive, and an echo refocuses it.

namespace qestim::detail {

/// The tiers of several independent fields: those with sum_s n_s / depth_s <= 1.
struct Hierarchy {
  using TierMatrix = std::shared_ptr<const RealSparseMatrix>;

  explicit Hierarchy(const std::vector<Index>& depths);
  /// How many that would have, without listing them. It may give any number above `most` for more.
  [[nodiscard]] static double tiers_of(const std::vector<Index>& depths, double most);

  Index tiers = 0;
  /// For each field: the matrix of x, and that of n.
  std::vector<TierMatrix> positions;
  std::vector<TierMatrix> numbers;
};

}  // namespace qestim::detail
