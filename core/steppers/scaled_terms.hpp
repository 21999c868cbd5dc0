#pragma once

#include "core/steppers/stepper.hpp"

// Single precision spans 1e-38 to 1e38, which a job in SI units would leave. So a term is split
// into parts, L and each dL, and the parts, their weights and amplitudes and the orders of the
// state are each multiplied by a power of two that brings them near 1. That rounds nothing.

namespace qestim::detail {

/// The factors of one run. They depend on no other run.
struct RunScales {
  /// Of each order of the state.
  std::vector<double> orders;
  /// Of each part's weight and amplitude, whose product is its coefficient.
  std::vector<double> weights;
  std::vector<double> amplitudes;
};

class ScaledTerms {
 public:
  /// Unless `is_scaled`, the parts are the terms themselves and every factor is 1. `terms` must
  /// outlive it.
  ScaledTerms(std::span<const RealTerm> terms, bool is_scaled);

  [[nodiscard]] std::span<const RealTerm> parts() const { return is_scaled_ ? parts_ : terms_; }
  [[nodiscard]] std::size_t term_of(std::size_t part) const { return origins_[part].term; }

  /// `scales` must be new, or have been filled by this object.
  void choose_scales(const Trajectory& run, RunScales& scales) const;
  /// A further factor for a costate, whose orders are divided by those of the state.
  [[nodiscard]] double costate_scale(const RealJet& costate, const RunScales& scales) const;

 private:
  struct Origin {
    std::size_t term;
    std::size_t order = 0;
    /// What the part was divided by.
    double size = 1;
  };

  void split(std::size_t term);

  std::span<const RealTerm> terms_;
  bool is_scaled_;
  std::vector<RealTerm> parts_;
  std::vector<Origin> origins_;
};

}  // namespace qestim::detail
