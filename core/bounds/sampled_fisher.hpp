#pragma once

#include <string>

#include "core/bounds/measured.hpp"

// Two sets of n and m outcomes give fits that lie a distance d = shift * sqrt(F) apart in the
// Fisher metric. Sampling scatters each of the k fitted parameters by a variance v = 1/n + 1/m in
// that metric, or by more if the data are wider than their fit. So d^2 is too large by k v on
// average, and has the variance 4 v d^2.

namespace qestim::detail {

struct SampledFisher {
  double value;
  /// The root-mean-square error that sampling leaves, from its scatter and its bias.
  double error;

  /// Empty unless the data might give this value without any real change.
  [[nodiscard]] std::string warning() const;
};

/// `measured_fisher`, with its error.
[[nodiscard]] SampledFisher sampled_fisher(const MeasuredData& data);

}  // namespace qestim::detail
