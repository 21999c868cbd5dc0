#pragma once

#include "core/bounds/bounds.hpp"

namespace qestim::detail {

/// The two operators that limit a channel's Fisher information: alpha = A'A, and a Hermitian beta.
/// Each equivalent form of the channel has its own pair.
struct GaugePair {
  Matrix a;
  Matrix beta;
};

struct GaugeOptimum {
  /// The operator norms of alpha and beta.
  double alpha = 0;
  double beta = 0;
  /// The minimised sum, with its duality gap.
  Certified cost;
};

/// The pairs `start` + sum_p x_p `changes`[p], for real x.
class Gauge {
 public:
  Gauge(const GaugePair& start, const std::vector<GaugePair>& changes);

  /// Minimises |alpha| + weight |beta|^power, for a power of 1 or 2. Even where the gap is large,
  /// the result is a pair of this gauge, and so gives a true limit.
  [[nodiscard]] GaugeOptimum minimise(double weight, int power) const;

 private:
  /// A problem of order 1: orthonormal changes, and the pair that is shortest under them.
  struct Scaled {
    double a_scale;
    double beta_scale;
    RealVector centre;
    RealMatrix changes;
  };

  [[nodiscard]] Scaled scaled(double cost, double weight, int power) const;
  [[nodiscard]] GaugePair unpack(const RealVector& packed) const;
  [[nodiscard]] GaugeOptimum measure(const Scaled& problem, const RealVector& packed, double weight,
                                     int power) const;

  Index rows_;
  Index dimension_;
  RealVector start_;
  RealMatrix changes_;
};

/// The changes A_j += sum_k h_jk B_k and beta += sum_jk h_jk B_j' B_k, for a basis of Hermitian h.
/// A stacks the A_j from j = `first` on. Throws RunError if that is too much to solve.
[[nodiscard]] std::vector<GaugePair> mixing_changes(const std::vector<Matrix>& operators,
                                                    Index first);

}  // namespace qestim::detail
