#pragma once

#include "core/dynamics/propagator.hpp"
#include "core/members/ensemble_mean.hpp"

namespace qestim::detail {

/// Some figures of one design, of which the largest are the worst, at each of its robust members.
struct RobustFigures {
  /// A row for each member.
  RealMatrix rows;
  /// The worst or the mean of each column.
  RealVector whole;
};

/// From a member's state and its movable values.
using MemberFigures =
    std::function<void(const StateJet&, std::span<const double> values, std::span<double> figures)>;

/// Gives the team to the model's ensemble or to its robust members, whichever can use more of it.
/// Returns that of the robust members.
const Team& share_members(const Model& model, const Team& team, Propagator& propagator);

/// Among how many ranks it pays to share the members of one shot.
[[nodiscard]] int ranks_for_members(const Model& model, const SolverOptions& solver,
                                    const Shot& shot);

/// The final states of a design. Both arguments must outlive the result.
[[nodiscard]] StatesAt final_states_of(const Model& model, Propagator& propagator,
                                       const Design& design);

/// For a model with robust members. There is a figure for each entry of `must_converge`, and the
/// open axes get enough points for those that are true. Collective.
[[nodiscard]] MemberSum<RobustFigures> robust_figures(
    const Model& model, double tolerance, std::span<const double> values, const StatesAt& states_at,
    const std::vector<bool>& must_converge, const MemberFigures& figures_of, const Team& team);
/// Of the final states, by this process alone.
[[nodiscard]] MemberSum<RobustFigures> robust_figures(const Model& model,
                                                      const SolverOptions& solver,
                                                      const Design& design, Index count,
                                                      const MemberFigures& figures_of);

/// The members that a search scores: an open axis has a fixed number of points there.
[[nodiscard]] Members searched_members(const Robustness& robust);

}  // namespace qestim::detail
