#pragma once

#include "core/model/model.hpp"

namespace qestim::detail {

/// A spectrum's correlation as a sum: <beta(t) beta(0)> = sum_n weight_n cos(w_n t).
struct FrequencyRule {
  /// Rising.
  RealVector frequencies;
  /// A column for the weights, and one for their derivative by each unknown.
  RealMatrix weights;
  /// A weight over the spectrum there.
  RealVector widths;
};

/// Gauss rules on the spectrum's calm stretches, which follow cos(w t) for every t up to
/// `duration`. That ends at a number of points that grows with the `cells` of the filter. Beyond,
/// where a filter has long been falling as 1/w^2, fewer points follow only its mean. `is_check`
/// gives other points, and more. Throws InputError where the spectrum is negative, not real or not
/// integrable.
[[nodiscard]] FrequencyRule frequency_rule(const NoiseSpectrum& spectrum, Index unknowns,
                                           double duration, Index cells, bool is_check = false);

/// Straight lines between the rows of a table, whose frequencies rise.
[[nodiscard]] TimeFunction tabulated_spectrum(RealVector frequencies, RealVector densities,
                                              std::size_t unknowns);

}  // namespace qestim::detail
