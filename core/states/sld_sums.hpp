#pragma once

#include <optional>

#include "core/numerics/types.hpp"

namespace qestim::detail {

/// Sums over pairs of eigenvalues, from which the quantum Fisher matrix and its doubts follow. They
/// add over the blocks of a state, and over the parts of a matrix that several ranks hold.
struct SldSums {
  explicit SldSums(Index unknowns) : fisher(RealMatrix::Zero(unknowns, unknowns)), doubts(fisher) {}

  RealMatrix fisher;
  /// The information that may hide in eigenvalues that rounding blurs, as a quadratic form.
  RealMatrix doubts;
  /// Of the positive eigenvalues.
  double rank = 0;
  /// The most information that an error of size 1 in a derivative can hide or make up.
  double doubt_of_defect = 0;
};

/// Ranks that can share the eigenvalue problems of a state.
class SldBackend {
 public:
  virtual ~SldBackend() = default;

  /// Entries of a derivative up to its `rounding` raise no doubt. Nothing where one process is
  /// better.
  [[nodiscard]] virtual std::optional<SldSums> sld_sums(const StateJet& state,
                                                        const RealVector& rounding) = 0;
};

}  // namespace qestim::detail
