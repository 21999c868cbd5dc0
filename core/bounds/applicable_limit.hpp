#pragma once

#include <optional>
#include <string>

#include "core/dynamics/propagator.hpp"

namespace qestim::detail {

/// Quantum Fisher informations that no scheme can pass.
struct Limit {
  /// For each unknown, were the others known; so its variance is at least the inverse.
  std::vector<double> values;
  /// In words, such as "the limit for any probe, control and ancilla".
  std::string name;
};

/// The limit on the SLD and classical Fisher information of `design` and of all its rivals: those
/// with any probe and measurement, and with any pulse if `pulse_varied`. Nothing if no limit
/// applies, or if it would take more than a fraction of a second.
[[nodiscard]] std::optional<Limit> applicable_limit(const Model& model, const SolverOptions& solver,
                                                    const Design& design,
                                                    bool pulse_varied) noexcept;

/// About how long that takes. Only its semidefinite programmes count.
[[nodiscard]] double applicable_limit_seconds(const Model& model);

}  // namespace qestim::detail
