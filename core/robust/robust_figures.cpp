#include "core/robust/robust_figures.hpp"

#include <algorithm>
#include <cmath>

#include "core/robust/robust_sum.hpp"

namespace qestim::detail {
namespace {

double largest_change(const RobustFigures& one, const RobustFigures& other,
                      const std::vector<bool>& counts) {
  double change = 0;
  for (Index k = 0; k < one.whole.size(); ++k) {
    const double size = std::max(std::abs(one.whole[k]), std::abs(other.whole[k]));
    if (!counts[k] || one.whole[k] == other.whole[k] || std::isnan(size)) continue;
    change =
        std::max(change, std::isinf(size) ? 1 : std::abs(one.whole[k] - other.whole[k]) / size);
  }
  return change;
}

}  // namespace

const Team& share_members(const Model& model, const Team& team, Propagator& propagator) {
  const double robust = model.robust ? model.robust->members.expected_size() : 0;
  const bool shares_ensemble =
      model.ensemble && robust < std::min<double>(team.size(), model.ensemble->expected_size());
  propagator.share_members(shares_ensemble ? team : lone_team());
  return shares_ensemble ? lone_team() : team;
}

int ranks_for_members(const Model& model, const SolverOptions& solver, const Shot& shot) {
  // The multiply-adds that outweigh a rank's share of the messages.
  constexpr double kLeastWork = 3e5;
  // What the rules of an open axis have in the mean.
  constexpr double kOpenPoints = 16;
  if (!model.ensemble && !model.robust) return 1;
  const double robust =
      model.robust ? static_cast<double>(searched_members(*model.robust).size()) : 1;
  const double ensemble = !model.ensemble ? 1
                                          : std::max(double(model.ensemble->size()),
                                                     model.ensemble->is_open() ? kOpenPoints : 0);
  const double work = robust * propagation_cost(model, solver, shot, false).multiply_adds;
  return static_cast<int>(std::fmax(1, std::fmin(work / kLeastWork, std::max(robust, ensemble))));
}

StatesAt final_states_of(const Model& model, Propagator& propagator, const Design& design) {
  return [&propagator, probe = model.movable->probe ? nullptr : &design.probe,
          played = as_played(model, design.pulse, model.duration_at(design.values))](
             std::span<const std::vector<double>> lists) {
    std::vector<Shot> shots;
    for (const std::vector<double>& own : lists) shots.push_back({amplitudes(played), probe, own});
    return propagator.propagate(shots);
  };
}

MemberSum<RobustFigures> robust_figures(const Model& model, double tolerance,
                                        std::span<const double> values, const StatesAt& states_at,
                                        const std::vector<bool>& must_converge,
                                        const MemberFigures& figures_of, const Team& team) {
  const Index count = std::ssize(must_converge);
  const auto sum = [&](const Members& members) {
    const auto work = [&](Stretch which, std::span<double> rows) {
      const auto lists = values_of_members(model, members, which, values);
      const std::vector<StateJet> states = states_at(lists);
      for (Index k = 0; k < which.count; ++k) {
        figures_of(states[k], lists[k], rows.subspan(k * count, count));
      }
    };
    RobustFigures figures{RealMatrix(members.size(), count), RealVector(count)};
    std::vector<RobustSum> sums(count, {model.robust->is_worst, HUGE_VAL, {}});
    in_turns(team, members.size(), count, members_at_once(model), work,
             [&](Index member, std::span<const double> row) {
               const double weight = members.weight(member)[0];
               for (Index k = 0; k < count; ++k) {
                 sums[k].add(weight, figures.rows(member, k) = row[k], {});
               }
             });
    for (Index k = 0; k < count; ++k) figures.whole[k] = sums[k].finish();
    return figures;
  };
  return converge<InvalidValues>(model.robust->members, member_tolerance(tolerance), sum,
                                 [&](const RobustFigures& one, const RobustFigures& other) {
                                   return largest_change(one, other, must_converge);
                                 });
}

MemberSum<RobustFigures> robust_figures(const Model& model, const SolverOptions& solver,
                                        const Design& design, Index count,
                                        const MemberFigures& figures_of) {
  const std::unique_ptr<Propagator> propagator = make_propagator(model, solver);
  return robust_figures(model, solver.tolerance, design.values,
                        final_states_of(model, *propagator, design), std::vector(count, true),
                        figures_of, lone_team());
}

Members searched_members(const Robustness& robust) {
  Members members = robust.members;
  const bool is_alone = std::ranges::count(members.axes, true, &MemberAxis::is_open) == 1;
  for (MemberAxis& axis : members.axes) {
    if (axis.is_open) axis.set_normal_points(is_alone ? 16 : 8);
  }
  return members;
}

}  // namespace qestim::detail
