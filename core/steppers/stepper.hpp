#pragma once

#include "core/generator/coefficients.hpp"
#include "core/steppers/workload.hpp"

namespace qestim::detail {

/// What a stepper has found out about its error on the way.
struct FoundError {
  /// From the entries that it has not followed.
  double skipped = 0;
  /// The mean norm of the state, to which rounding errors are in proportion.
  double size = 1;
};

/// One state on its way through a product of exponentials.
struct Trajectory {
  Coefficients coefficients;
  RealJet state;
  FoundError error = {};
};

/// Returns `phase`. Throws RunError where it is so large that rounding alone would spoil the
/// result.
[[nodiscard]] double resolvable(double phase);
/// A bound on the sum of the norms of a run's exponents, which must be resolvable.
[[nodiscard]] double phase_bound(const Trajectory& run, std::span<const RealTerm> terms);

/// A way to apply the exponentials of a schedule. No run's result depends on the others.
class Stepper {
 public:
  /// Replaces a run's final state by the derivative of f by that state.
  using ToCostate = std::function<void(Trajectory&)>;

  virtual ~Stepper() = default;

  /// What a run would take, in the units of Workload.
  [[nodiscard]] virtual double cost(const Trajectory& run, const Workload& workload) const = 0;
  /// The absolute error that it leaves in the state.
  [[nodiscard]] virtual double noise(const Workload& workload) const { return workload.rounding(); }

  /// Replaces each state by the final one.
  virtual void forward(std::span<Trajectory* const> runs) = 0;
  /// Replaces each state by the derivative of f by it, and hands df/dc_kp of each varied term to
  /// the coefficients, if they are differentiated.
  virtual void differentiate(std::span<Trajectory* const> runs, const ToCostate& to_costate) = 0;
};

}  // namespace qestim::detail
