#pragma once

#include <optional>

#include "core/dynamics/propagation_time.hpp"
#include "core/model/movable.hpp"
#include "core/numerics/team.hpp"

// The moments of the final state over a prior: sum_k w_k rho(x_k), and the same with each of some
// features f_a(x_k) as a factor. A StateJet holds them as its state and its derivatives, for one
// slice of the grid after another. They are linear in the probe, so they have an adjoint as any
// stage has.

namespace qestim::detail {

/// Gates that are the same at every point of the grid.
struct CommonGates {
  /// Null if there are none.
  std::shared_ptr<MovableArrays> operators = {};
  /// The places among those, in the order of time.
  std::vector<std::size_t> order = {};
};

/// An experiment at each point of a prior's grid.
struct PriorModel {
  /// It has no unknowns. They are the movable values that follow the varied ones.
  Model member;
  /// The gates that open and close the sequence act once, on the probe and on the moments. The
  /// sequence of `member` lacks them.
  CommonGates opening = {};
  CommonGates closing = {};

  /// A column for each point: the unknowns; and its weight, alone and times each feature.
  RealMatrix points = {};
  RealMatrix weights = {};
  /// The points whose moments are summed.
  std::vector<Stretch> slices = {};

  /// Whether nothing that is varied acts before the closing gates.
  bool is_constant = false;
  /// Set if `member` follows nothing that is varied, and seems only to multiply each entry of a
  /// density matrix in this basis, as a phase and dephasing do. Empty for the levels themselves.
  std::optional<Matrix> phase_basis = {};

  /// The matrices of all moments.
  [[nodiscard]] Index parts() const { return weights.rows() * std::ssize(slices); }
  /// `member`, with the times of a model that a search or an earlier task may have changed.
  [[nodiscard]] Model member_like(const Model& model) const;
  /// The points that are summed before any ranks meet, so that the ranks do not change the sum.
  [[nodiscard]] Index points_at_once() const;
};

/// `model` is the job's own, whose probe and pulse the shots bring. Both must outlive the result.
[[nodiscard]] std::unique_ptr<Propagator> make_moment_propagator(const PriorModel& prior,
                                                                 const Model& model,
                                                                 const SolverOptions& solver);

/// As `propagation_time`, for such a propagator.
[[nodiscard]] PropagationTime moment_time(const PriorModel& prior, const Model& model,
                                          const SolverOptions& solver, const Shot& shot,
                                          bool with_gradient);
/// Among how many ranks it pays to share the grid of one shot.
[[nodiscard]] int ranks_for_grid(const PriorModel& prior, const Model& model,
                                 const SolverOptions& solver, const Shot& shot);

}  // namespace qestim::detail
