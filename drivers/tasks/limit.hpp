#pragma once

#include <optional>
#include <string>

#include "core/dynamics/propagator.hpp"

namespace qestim::detail {

/// A quantum Fisher information that no scheme can pass.
struct Limit {
  double value;
  /// In words, such as "the limit for any probe, control and ancilla".
  std::string name;
};

/// The limit on the SLD and classical Fisher information of `design` and of all its rivals: those
/// with any probe and measurement, and with any pulse if `pulse_varied`. Nothing if there are
/// several unknowns, if no limit applies, or if it would take more than a fraction of a second.
[[nodiscard]] std::optional<Limit> applicable_limit(const Model& model, const SolverOptions& solver,
                                                    const Design& design,
                                                    bool pulse_varied) noexcept;

}  // namespace qestim::detail
