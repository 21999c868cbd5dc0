#include "core/steady/steady_stage.hpp"

#include <limits>
#include <utility>

#include "core/solvers/lindblad_stage.hpp"

namespace qestim::detail {

SteadyStage::Rung::Rung(const Model& model, std::optional<Hierarchy> tiers,
                        const SolverOptions& options)
    : hierarchy(std::move(tiers)),
      system(model,
             {model.dimension, std::ssize(model.unknowns), false, hierarchy ? hierarchy->tiers : 1,
              model.blocks()},
             hierarchy ? &*hierarchy : nullptr, options) {}

SteadyStage::SteadyStage(const Model& model, const SolverOptions& options)
    : model_(model),
      options_(options),
      moved_(MovedModel::of(model)),
      ladder_(model, options.tolerance) {}

RealJet SteadyStage::settle_at(int rung, std::span<const double> pulse) {
  if (!rungs_.contains(rung)) {
    std::optional<Hierarchy> hierarchy;
    if (!model_.baths().empty()) hierarchy.emplace(ladder_.depths(rung));
    rungs_.try_emplace(rung, moved_ ? moved_->model() : model_, std::move(hierarchy), options_);
  }
  last_ = &rungs_.at(rung_ = rung).system;
  return blaming_values(moved_ != nullptr, [&] { return last_->find(pulse); });
}

RealJet SteadyStage::settle(const Shot& shot) {
  require_pulse_fits(model_, shot.pulse);
  if (moved_) moved_->move_to(shot.values);
  last_ = nullptr;
  if (moved_ && std::exchange(readings_, moved_->readings()) != moved_->readings()) rungs_.clear();
  RealJet state = settle_at(0, shot.pulse);
  for (int rung = 1; !model_.baths().empty(); ++rung) {
    if (!ladder_.fits(rung, options_.ranks_per_state)) ladder_.give_up(rung - 1, depth_error_);
    const RealJet shallow = std::exchange(state, settle_at(rung, shot.pulse));
    const Index size = last_->layout().tier_size();
    const double rounding =
        100 * std::max(last_->figures().error, std::numeric_limits<double>::epsilon());
    bool agrees = true;
    depth_error_ = 0;
    for (Index order = 0; order < state.rows(); ++order) {
      const double gap = (state.row(order).head(size) - shallow.row(order).head(size)).stableNorm();
      const double own = state.row(order).head(size).stableNorm();
      const double floor = rounding * state.row(order).stableNorm();
      agrees = agrees && gap <= ladder_.tolerance() * own + floor;
      if (own > floor) depth_error_ = std::max(depth_error_, gap / own);
    }
    if (agrees) break;
  }
  return state;
}

StateJet SteadyStage::result_of(SteadySystem& system, const RealJet& state, const Shot& /*shot*/) {
  const double noise = std::max(system.figures().error, 2 * std::numeric_limits<double>::epsilon());
  return finite_state(system.layout(), state, noise);
}

RealJet SteadyStage::costate_of_state(SteadySystem& system, const RealJet& /*state*/,
                                      const Costate& by_result, const Shot& /*shot*/,
                                      std::span<double> /*by_pulse*/) {
  return system.layout().encode(by_result);
}

std::vector<StateJet> SteadyStage::propagate(std::span<const Shot> shots) {
  std::vector<StateJet> states;
  states.reserve(shots.size());
  for (const Shot& shot : shots) {
    const RealJet state = settle(shot);
    states.push_back(result_of(*last_, state, shot));
  }
  return states;
}

std::vector<Costate> SteadyStage::differentiate(
    std::span<const Shot> shots, const CostateFunction& costate_of,
    std::span<const std::span<double>> pulse_gradients) {
  std::vector<Costate> costates;
  costates.reserve(shots.size());
  for (const Shot& shot : shots) {
    const std::size_t own = costates.size();
    const std::span<double> by_pulse =
        pulse_gradients.empty() ? std::span<double>() : pulse_gradients[own];
    const RealJet state = settle(shot);
    const Costate by_result = costate_of(own, result_of(*last_, state, shot));
    last_->pull_back(state, costate_of_state(*last_, state, by_result, shot, by_pulse));
    last_->generator.pull_back(by_pulse, shot.by_values);
    const Matrix nothing = Matrix::Zero(shot.probe->rho.rows(), shot.probe->rho.cols());
    costates.push_back({nothing, std::vector(model_.unknowns.size(), nothing)});
  }
  return costates;
}

}  // namespace qestim::detail
