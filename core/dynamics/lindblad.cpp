#include "core/dynamics/lindblad.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "core/numerics/error.hpp"

namespace qestim::detail {

StateJet LindbladPropagator::Group::state(std::size_t member, const StateJet& probe) const {
  const Evolution::Plan& plan = plans[member];
  if (!plan.run.state.allFinite()) {
    throw RunError("the state or its derivative overflows; check the rates and their units");
  }
  StateJet result = evolution.coordinates().decode(plan.run.state);
  result.noise = probe.noise + plan.noise;
  return result;
}

LindbladPropagator::Group LindbladPropagator::next_group(std::span<const Shot> shots, double from,
                                                         double to, bool for_adjoint) {
  const bool ket = evolutions_.stays_ket(*shots[0].probe);
  Group group{evolutions_.of(ket), {}};
  // Two of the widest vectors. More, or large states, would only take more memory at once.
  const std::size_t most = group.evolution.has_matrices() ? 16 : 1;
  for (const Shot& shot : shots.first(std::min(shots.size(), most))) {
    if (evolutions_.stays_ket(*shot.probe) != ket) break;
    const std::size_t amplitudes = model_.controls.size() * model_.segments;
    if (shot.pulse.size() != amplitudes) {
      throw InputError(fmt::format("the pulse has {} amplitudes, but the model takes {}",
                                   shot.pulse.size(), amplitudes));
    }
    group.plans.push_back(group.evolution.plan(shot, from, to, for_adjoint));
  }
  return group;
}

std::vector<StateJet> LindbladPropagator::propagate(std::span<const Shot> shots) {
  std::vector<StateJet> states;
  states.reserve(shots.size());
  while (states.size() < shots.size()) {
    const std::span<const Shot> rest = shots.subspan(states.size());
    Group group = next_group(rest, 0, model_.duration);
    group.evolution.forward(group.plans);
    for (std::size_t i = 0; i < group.plans.size(); ++i) {
      states.push_back(group.state(i, *rest[i].probe));
    }
  }
  return states;
}

std::vector<Costate> LindbladPropagator::differentiate(
    std::span<const Shot> shots, const CostateFunction& costate_of,
    std::span<const std::span<double>> pulse_gradients) {
  std::vector<Costate> costates;
  while (costates.size() < shots.size()) {
    const std::size_t first = costates.size();
    Group group = next_group(shots.subspan(first), 0, model_.duration, true);
    const Coordinates& coordinates = group.evolution.coordinates();
    for (std::size_t i = 0; i < group.plans.size() && !pulse_gradients.empty(); ++i) {
      std::ranges::fill(pulse_gradients[first + i], 0.0);
      group.plans[i].run.gradient = pulse_gradients[first + i];
    }
    group.evolution.differentiate(group.plans, [&](std::size_t i) {
      const StateJet state = group.state(i, *shots[first + i].probe);
      group.plans[i].run.state = coordinates.encode(costate_of(first + i, state));
    });
    for (std::size_t i = 0; i < group.plans.size(); ++i) {
      costates.push_back(
          coordinates.decode_costate(group.plans[i].run.state, *shots[first + i].probe));
    }
  }
  return costates;
}

StateJet LindbladPropagator::advance(const Shot& shot, double from, double to) {
  Group group = next_group({&shot, 1}, from, to);
  group.evolution.forward(group.plans);
  return group.state(0, *shot.probe);
}

}  // namespace qestim::detail
