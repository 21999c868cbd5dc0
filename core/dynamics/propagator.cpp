#include "core/dynamics/propagator.hpp"

#include <algorithm>

#include "core/dynamics/channel_stage.hpp"
#include "core/dynamics/lindblad_stage.hpp"
#include "core/numerics/error.hpp"

namespace qestim::detail {

std::vector<StateJet> Propagator::propagate(std::span<const Shot> shots) {
  std::vector<StateJet> states;
  if (stages_.empty()) {
    for (const Shot& shot : shots) states.push_back(*shot.probe);
  }
  std::vector<Shot> onward(shots.begin(), shots.end());
  for (const auto& stage : stages_) {
    states = stage->propagate(onward);
    for (std::size_t i = 0; i < onward.size(); ++i) onward[i].probe = &states[i];
  }
  return states;
}

StateJet Propagator::final_state(const Design& design) {
  const Pulse played = model_ != nullptr ? as_played(*model_, design.pulse) : design.pulse;
  const Shot shot{amplitudes(played), &design.probe};
  return std::move(propagate({&shot, 1}).front());
}

std::vector<Costate> Propagator::differentiate(std::span<const Shot> shots,
                                               const CostateFunction& costate_of,
                                               std::span<const std::span<double>> pulse_gradients) {
  for (const std::span<double> gradient : pulse_gradients) std::ranges::fill(gradient, 0.0);
  if (!stages_.empty()) return differentiate_from(0, shots, costate_of, pulse_gradients);
  std::vector<Costate> costates;
  for (const Shot& shot : shots) costates.push_back(costate_of(costates.size(), *shot.probe));
  return costates;
}

// To a stage, all that follows it is part of the function f.
std::vector<Costate> Propagator::differentiate_from(
    std::size_t stage, std::span<const Shot> shots, const CostateFunction& costate_of,
    std::span<const std::span<double>> pulse_gradients) {
  const CostateFunction through_later_stages = [&](std::size_t i, const StateJet& state) {
    const Shot shot{shots[i].pulse, &state};
    const auto own_costate = [&](std::size_t, const StateJet& last) { return costate_of(i, last); };
    const auto own_gradient =
        pulse_gradients.empty() ? pulse_gradients : pulse_gradients.subspan(i, 1);
    return std::move(differentiate_from(stage + 1, {&shot, 1}, own_costate, own_gradient).front());
  };
  const bool is_last = stage + 1 == stages_.size();
  return stages_[stage]->differentiate(shots, is_last ? costate_of : through_later_stages,
                                       pulse_gradients);
}

TimedStage& Propagator::only_stage() {
  auto* const timed = stages_.size() == 1 ? dynamic_cast<TimedStage*>(stages_[0].get()) : nullptr;
  if (timed != nullptr) return *timed;
  throw InputError(
      "only the state of a model that is a master equation alone can be followed in time");
}

StateJet Propagator::advance(const Shot& shot, double from, double to) {
  return only_stage().advance(shot, from, to, false).state;
}

Leg Propagator::advance_a_leg(const Shot& shot, double from, double to) {
  return only_stage().advance(shot, from, to, true);
}

std::unique_ptr<Propagator> make_propagator(const Model& model, const SolverOptions& options,
                                            std::unique_ptr<Stage> first) {
  std::vector<std::unique_ptr<Stage>> stages;
  if (first) stages.push_back(std::move(first));
  const auto of_channel = [](const Channel& channel) { return make_channel_stage(channel); };
  const auto of_equation = [&](const MasterEquation&) -> std::unique_ptr<Stage> {
    return std::make_unique<LindbladStage>(model, options);
  };
  for (const Process& process : model.processes().subspan(stages.size())) {
    stages.push_back(by_kind(process, of_channel, of_equation));
  }
  return std::make_unique<Propagator>(std::move(stages), &model);
}

}  // namespace qestim::detail
