#include "core/solvers/lindblad_stage.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "core/numerics/error.hpp"

namespace qestim::detail {

void require_pulse_fits(const Model& model, std::span<const double> pulse) {
  const std::size_t count = model.control_count() * model.segments;
  if (pulse.size() == count) return;
  throw InputError(
      fmt::format("the pulse has {} amplitudes, but the model takes {}", pulse.size(), count));
}

StateJet finite_state(const Layout& layout, const RealJet& state, double noise) {
  if (!state.allFinite()) {
    throw RunError("the state or its derivative overflows; check the rates and their units");
  }
  StateJet result = layout.decode(state);
  result.noise = noise;
  return result;
}

StateJet LindbladStage::Group::state(std::size_t member, const StateJet& probe) const {
  const LindbladSolver::Plan& plan = plans[member];
  return finite_state(solver.layout(), plan.run.state, probe.noise + plan.choice.noise);
}

LindbladSolver& LindbladStage::solver_for(const StateJet& probe) {
  const Model& model = moved_ ? moved_->model() : model_;
  const Layout layout = Layout::of(model, probe);
  std::optional<LindbladSolver>& solver = layout.ket ? of_kets_ : of_densities_;
  return solver ? *solver : solver.emplace(model, options_, layout, moved_.get());
}

void LindbladStage::move_to(std::span<const double> values) {
  if (!moved_) return;
  if (moved_->replaces_terms(values)) {
    of_kets_.reset();
    of_densities_.reset();
  }
  moved_->move_to(values);
}

LindbladStage::Group LindbladStage::next_group(std::span<const Shot> shots, double from, double to,
                                               LindbladSolver::Purpose purpose) try {
  move_to(shots[0].values);
  Group group{solver_for(*shots[0].probe), {}};
  // Two of the widest vectors. More, or large states, would only take more memory at once.
  const std::size_t most = group.solver.plans_singly() ? 1 : 32;
  group.plans.reserve(std::min(shots.size(), most));
  for (const Shot& shot : shots.first(std::min(shots.size(), most))) {
    if (moved_ && moved_->replaces_terms(shot.values)) break;
    if (&solver_for(*shot.probe) != &group.solver) break;
    require_pulse_fits(model_, shot.pulse);
    if (!group.plans.empty()) move_to(shot.values);
    group.plans.push_back(group.solver.plan(shot, from, to, purpose));
  }
  return group;
} catch (const InputError& error) {
  if (moved_) throw InvalidValues(error.what());
  throw;
}

std::vector<StateJet> LindbladStage::propagate(std::span<const Shot> shots) {
  std::vector<StateJet> states;
  states.reserve(shots.size());
  while (states.size() < shots.size()) {
    const std::span<const Shot> rest = shots.subspan(states.size());
    Group group = next_group(rest, 0, model_.duration, LindbladSolver::Purpose::kState);
    group.solver.forward(group.plans);
    for (std::size_t i = 0; i < group.plans.size(); ++i) {
      states.push_back(group.state(i, *rest[i].probe));
    }
  }
  return states;
}

std::vector<Costate> LindbladStage::differentiate(
    std::span<const Shot> shots, const CostateFunction& costate_of,
    std::span<const std::span<double>> pulse_gradients) {
  std::vector<Costate> costates;
  while (costates.size() < shots.size()) {
    const std::size_t first = costates.size();
    Group group =
        next_group(shots.subspan(first), 0, model_.duration, LindbladSolver::Purpose::kAdjoint);
    const Layout& layout = group.solver.layout();
    for (std::size_t i = 0; i < group.plans.size() && !pulse_gradients.empty(); ++i) {
      group.plans[i].run.coefficients.differentiate_into(pulse_gradients[first + i]);
    }
    group.solver.differentiate(group.plans, [&](std::size_t i) {
      const StateJet state = group.state(i, *shots[first + i].probe);
      group.plans[i].run.state = layout.encode(costate_of(first + i, state));
    });
    for (std::size_t i = 0; i < group.plans.size(); ++i) {
      costates.push_back(layout.decode_costate(group.plans[i].run.state, *shots[first + i].probe));
    }
  }
  return costates;
}

Leg LindbladStage::advance(const Shot& shot, double from, double to, bool may_stop) {
  using enum LindbladSolver::Purpose;
  Group group = next_group({&shot, 1}, from, to, may_stop ? kLeg : kState);
  group.solver.forward(group.plans);
  return {group.plans[0].end, group.state(0, *shot.probe)};
}

}  // namespace qestim::detail
