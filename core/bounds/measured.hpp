#pragma once

#include <optional>

#include "core/numerics/types.hpp"

namespace qestim {

enum class Distribution { kNormal, kGamma, kRayleigh, kPoisson };

/// Outcomes measured at one value of an unknown, and at that value plus `shift`.
struct MeasuredData {
  RealVector reference;
  RealVector shifted;
  double shift = 0;
  Distribution fit = Distribution::kNormal;
  /// Where a gamma or Rayleigh density begins; if empty, that is fitted too.
  std::optional<double> origin;
};

/// The classical Fisher information 8 (1 - B) / shift^2, where B is the overlap, the integral of
/// sqrt(p q), of the maximum-likelihood fits to the two sets. Throws InputError if one has no fit.
[[nodiscard]] double measured_fisher(const MeasuredData& data);

}  // namespace qestim
