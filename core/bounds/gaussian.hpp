#pragma once

#include "core/numerics/types.hpp"

namespace qestim {

/// A Gaussian state of any number of modes, and its derivative by each unknown. The quadratures
/// are in the order (q1, p1, q2, p2, ...), and the vacuum has variance 1/2.
struct GaussianJet {
  RealVector mean;
  /// A column per unknown.
  RealMatrix mean_derivatives;
  /// <{R_i, R_j}> / 2: the covariance if `centred`, else the raw moment, which includes the mean.
  RealMatrix moments;
  std::vector<RealMatrix> moment_derivatives;
  bool centred = false;
};

/// The SLD Fisher matrix, for pure modes too: Safranek, J. Phys. A 52, 035304 (2019). Throws
/// InputError if the moments are not those of a quantum state.
[[nodiscard]] RealMatrix gaussian_fisher(const GaussianJet& state);

namespace detail {

struct GaussianInformation {
  RealMatrix fisher;
  /// Per unknown, how much information may hide in modes that are pure to within rounding.
  RealVector doubt;
};

/// Whether a covariance that breaks the uncertainty relation is refused.
enum class Uncertainty { kChecked, kUnchecked };

[[nodiscard]] GaussianInformation gaussian_information(
    const GaussianJet& state, Uncertainty uncertainty = Uncertainty::kChecked);

}  // namespace detail
}  // namespace qestim
