#pragma once

#include "core/dynamics/propagator.hpp"
#include "core/steppers/stepper.hpp"

// The adaptive ODE solver: the commutator-free Magnus method of order four of Blanes and Moan,
// Appl. Numer. Math. 56, 1519 (2006), with Simpson's nodes. With L_0, L_m and L_1 the generator at
// the start, middle and end of a step of length h, the step is
//   exp(h (3 L_1 + 4 L_m - L_0) / 12) exp(h (3 L_0 + 4 L_m - L_1) / 12).
// Its error is of order h^5. Two half steps are therefore 16 times as accurate as one whole step,
// and their difference from it estimates the error, for the state and each derivative apart.

namespace qestim::detail {

inline constexpr double kDefaultOdeTolerance = 1e-10;

/// A step samples the generator at a few times, and cannot see a feature between them.
[[nodiscard]] double longest_ode_step(const Model& model);

/// What the step control needs of a model.
struct MagnusContext {
  const Model& model;
  const Generator& generator;
  /// A bound on the norm of each term's derivatives: a row per term, a column per unknown.
  const RealMatrix& derivative_norms;
  /// Takes one run through its schedule.
  std::function<void(Trajectory&)> apply;
  /// As in SolverOptions.
  double tolerance;
};

/// Chooses steps for `start`, which end at every segment boundary. They are a schedule like any
/// other, and so have the same adjoint. Throws RunError if the tolerance cannot be met.
[[nodiscard]] Schedule magnus_schedule(const MagnusContext& context, std::span<const double> pulse,
                                       RealJet start, double from, double to);

}  // namespace qestim::detail
