#pragma once

#include "core/dynamics/propagator.hpp"
#include "core/dynamics/stepper.hpp"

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
  std::function<void(Run&)> apply;
  /// As in SolverOptions.
  double tolerance;
};

/// The adaptive ODE solver: a commutator-free Magnus method of order four, whose steps are chosen
/// by step doubling on `start`'s state and its derivatives, and end at every segment boundary.
/// Each step is two exponentials, so the result is a schedule like any other and has the same
/// adjoint. `start` needs no schedule. Throws RunError if the tolerance cannot be met.
[[nodiscard]] Schedule magnus_schedule(const MagnusContext& context, Run start, double from,
                                       double to);

}  // namespace qestim::detail
