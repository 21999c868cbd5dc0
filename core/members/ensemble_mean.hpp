#pragma once

#include "core/members/in_turns.hpp"
#include "core/model/members.hpp"
#include "core/model/movable.hpp"

namespace qestim::detail {

/// How closely a mean over members is converged, for the solver's tolerance.
[[nodiscard]] inline double member_tolerance(double given) { return given > 0 ? given : 1e-9; }

/// The weighted mean of the members' density matrices.
struct MeanState {
  StateJet state;
  /// The mean norm of the members' state and of each derivative, which no dephasing lessens.
  std::vector<double> sizes;

  /// The largest difference, relative to those sizes, beyond what rounding explains.
  [[nodiscard]] double change_from(const MeanState& other) const;
};

/// The states at several lists of all the movable values.
using StatesAt = std::function<std::vector<StateJet>(std::span<const std::vector<double>>)>;

/// The movable values of some members, with `values` and the nominal ones for the rest.
[[nodiscard]] std::vector<std::vector<double>> values_of_members(const Model& model,
                                                                 const Members& members,
                                                                 Stretch which,
                                                                 std::span<const double> values);

/// How many states of a model to propagate at once.
[[nodiscard]] Index members_at_once(const Model& model);

/// Both collective. The second converges the open axes of the model's ensemble.
[[nodiscard]] MeanState mean_state(const Model& model, const Members& members,
                                   std::span<const double> values, const StatesAt& states_at,
                                   const Team& team);
[[nodiscard]] MemberSum<MeanState> converged_mean_state(const Model& model, double tolerance,
                                                        std::span<const double> values,
                                                        const StatesAt& states_at,
                                                        const Team& team);

/// A state or a costate as plain numbers: (1 + unknowns) matrices, of which missing ones are zero.
void pack_jet(const StateJet& jet, std::span<double> numbers);
[[nodiscard]] Eigen::Map<const Matrix> packed_matrix(std::span<const double> numbers, Index rows,
                                                     Index columns, std::size_t order);

}  // namespace qestim::detail
