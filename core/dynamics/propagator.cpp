#include "core/dynamics/propagator.hpp"

#include <algorithm>

#include "core/blocks/block_state.hpp"
#include "core/dynamics/ensemble_stage.hpp"
#include "core/emission/emission_stages.hpp"
#include "core/noise/spectrum_stage.hpp"
#include "core/numerics/error.hpp"
#include "core/sequences/sequence_stage.hpp"
#include "core/solvers/channel_stage.hpp"
#include "core/solvers/lindblad_stage.hpp"
#include "core/solvers/partial_trace.hpp"
#include "core/steady/steady_stage.hpp"

namespace qestim::detail {
namespace {

/// A mixed probe of identical qubits that meets no other stage is split into its blocks here.
class IntoBlocks final : public InstantStage {
 public:
  explicit IntoBlocks(SharedBlocks blocks) : blocks_(std::move(blocks)) {}

 private:
  [[nodiscard]] StateJet apply(const StateJet& state) const override {
    return state.is_ket() || state.spectrum ? state : packed(state, blocks_);
  }
  [[nodiscard]] Costate apply_adjoint(const Costate& costate,
                                      const StateJet& state) const override {
    return costate.blocks ? pull_back_packing(costate, state) : costate;
  }

  SharedBlocks blocks_;
};

/// For all of the master equation but its spectra.
std::unique_ptr<TimedStage> make_equation_stage(const Model& model, const SolverOptions& options) {
  if (model.sequence || !model.baths().empty()) {
    return std::make_unique<SequenceStage>(model, options);
  }
  return std::make_unique<LindbladStage>(model, options);
}

}  // namespace

std::vector<Shot> Propagator::with_probes(std::span<const Shot> shots,
                                          std::vector<StateJet>& probes) const {
  std::vector<Shot> filled(shots.begin(), shots.end());
  for (Shot& shot : filled) {
    if (shot.probe != nullptr) continue;
    shot.probe = &model_->probe;
    if (!model_->movable || !model_->movable->probe) continue;
    probes.reserve(shots.size());
    shot.probe = &probes.emplace_back(model_->movable->probe->at(shot.values).front());
    probes.back().noise = std::max(probes.back().noise, model_->probe.noise);
  }
  return filled;
}

std::vector<StateJet> Propagator::propagate(std::span<const Shot> shots) {
  std::vector<StateJet> probes;
  std::vector<Shot> onward = with_probes(shots, probes);
  std::vector<StateJet> states;
  if (stages_.empty()) {
    for (const Shot& shot : onward) states.push_back(*shot.probe);
  }
  for (const auto& stage : stages_) {
    states = stage->propagate(onward);
    for (std::size_t i = 0; i < onward.size(); ++i) onward[i].probe = &states[i];
  }
  return states;
}

StateJet Propagator::final_state(const Design& design) {
  const Pulse played = model_ != nullptr
                           ? as_played(*model_, design.pulse, model_->duration_at(design.values))
                           : design.pulse;
  const Shot shot{amplitudes(played), &design.probe, design.values};
  return std::move(propagate({&shot, 1}).front());
}

std::vector<Costate> Propagator::differentiate(std::span<const Shot> shots,
                                               const CostateFunction& costate_of,
                                               std::span<const std::span<double>> pulse_gradients) {
  for (const std::span<double> gradient : pulse_gradients) std::ranges::fill(gradient, 0.0);
  std::vector<StateJet> probes;
  const std::vector<Shot> filled = with_probes(shots, probes);
  std::vector<Costate> costates;
  if (stages_.empty()) {
    for (const Shot& shot : filled) costates.push_back(costate_of(costates.size(), *shot.probe));
  } else {
    costates = differentiate_from(0, filled, costate_of, pulse_gradients);
  }
  for (std::size_t i = 0; i < shots.size() && !probes.empty(); ++i) {
    if (shots[i].probe != nullptr || shots[i].by_values.empty()) continue;
    model_->movable->probe->pull_back(shots[i].values, {&costates[i], 1}, shots[i].by_values);
  }
  return costates;
}

// To a stage, all that follows it is part of the function f.
std::vector<Costate> Propagator::differentiate_from(
    std::size_t stage, std::span<const Shot> shots, const CostateFunction& costate_of,
    std::span<const std::span<double>> pulse_gradients) {
  const CostateFunction through_later_stages = [&](std::size_t i, const StateJet& state) {
    const Shot shot{shots[i].pulse, &state, shots[i].values, shots[i].by_values};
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
  auto* const timed = stages_.size() == (ends_in_observation() ? 2 : 1)
                          ? dynamic_cast<TimedStage*>(stages_[0].get())
                          : nullptr;
  if (timed != nullptr) return *timed;
  throw InputError(
      "only the state of a model that is a master equation alone can be followed in time");
}

StateJet Propagator::advance(const Shot& shot, double from, double to) {
  std::vector<StateJet> probes;
  return only_stage().advance(with_probes({&shot, 1}, probes).front(), from, to, false).state;
}

Leg Propagator::advance_a_leg(const Shot& shot, double from, double to) {
  std::vector<StateJet> probes;
  return only_stage().advance(with_probes({&shot, 1}, probes).front(), from, to, true);
}

StateJet Propagator::observe(StateJet state) {
  if (!ends_in_observation()) return state;
  const Shot shot{{}, &state};
  return std::move(stages_.back()->propagate({&shot, 1}).front());
}

std::unique_ptr<Propagator> make_propagator(const Model& model, const SolverOptions& options,
                                            std::unique_ptr<Stage> first) {
  std::vector<std::unique_ptr<Stage>> stages;
  if (model.ensemble) {
    stages.push_back(std::make_unique<EnsembleStage>(model, options));
    return std::make_unique<Propagator>(std::move(stages), &model);
  }
  if (model.counts_emission) {
    const auto make = [&](const Model& lifted) { return make_equation_stage(lifted, options); };
    return std::make_unique<Propagator>(make_emission_stages(model, options, make), &model);
  }
  if (first) stages.push_back(std::move(first));
  const Movable* const movable = model.movable.get();
  const auto of_channel = [&](const Channel& channel) {
    return movable && movable->kraus ? make_channel_stage(movable->kraus)
                                     : make_channel_stage(channel);
  };
  const auto of_equation = [&](const MasterEquation&) -> std::unique_ptr<Stage> {
    if (model.settles) return std::make_unique<SteadyStage>(model, options);
    std::unique_ptr<TimedStage> stage = make_equation_stage(model, options);
    if (model.spectra().empty()) return stage;
    return std::make_unique<SpectrumStage>(model, options, std::move(stage));
  };
  for (const Process& process : model.processes().subspan(stages.size())) {
    stages.push_back(by_kind(process, of_channel, of_equation));
  }
  if (model.observed) stages.push_back(make_partial_trace(model));
  if (stages.empty() && model.blocks())
    stages.push_back(std::make_unique<IntoBlocks>(model.blocks()));
  return std::make_unique<Propagator>(std::move(stages), &model);
}

}  // namespace qestim::detail
