#pragma once

#include <functional>
#include <memory>
#include <span>
#include <string>

#include "core/model/model.hpp"
#include "core/solvers/solver_options.hpp"
#include "core/solvers/stage.hpp"

namespace qestim::detail {

/// The map from a probe and a pulse to the final state and its derivatives, and its adjoint: a
/// stage for each process of a model. `Layout::of` tells whether a state comes out as a ket.
class Propagator {
 public:
  /// `model` gives its probe to the shots that have none, and must then outlive it.
  explicit Propagator(std::vector<std::unique_ptr<Stage>> stages, const Model* model = nullptr)
      : stages_(std::move(stages)), model_(model) {}

  [[nodiscard]] std::vector<StateJet> propagate(std::span<const Shot> shots);
  [[nodiscard]] StateJet final_state(const Design& design);

  /// As a stage's, but it overwrites `pulse_gradients`.
  std::vector<Costate> differentiate(std::span<const Shot> shots, const CostateFunction& costate_of,
                                     std::span<const std::span<double>> pulse_gradients);

  void share_members(const Team& team) {
    for (const auto& stage : stages_) stage->share_members(team);
  }

  /// As a timed stage's, without and with `may_stop`. They give the whole state, and throw
  /// InputError unless that is the only stage that `observe` does not take.
  [[nodiscard]] StateJet advance(const Shot& shot, double from, double to);
  [[nodiscard]] Leg advance_a_leg(const Shot& shot, double from, double to);
  /// What is measured of such a state.
  [[nodiscard]] StateJet observe(StateJet state);

  /// Those of its model.
  [[nodiscard]] SharedBlocks blocks() const { return model_ ? model_->blocks() : nullptr; }

  /// Null if it has none.
  [[nodiscard]] const Stage* first_stage() const {
    return stages_.empty() ? nullptr : stages_[0].get();
  }

 private:
  [[nodiscard]] bool ends_in_observation() const {
    return model_ != nullptr && !model_->ensemble && (model_->observed || model_->counts_emission);
  }
  [[nodiscard]] TimedStage& only_stage();
  /// `probes` holds those that the result points to.
  [[nodiscard]] std::vector<Shot> with_probes(std::span<const Shot> shots,
                                              std::vector<StateJet>& probes) const;
  std::vector<Costate> differentiate_from(std::size_t stage, std::span<const Shot> shots,
                                          const CostateFunction& costate_of,
                                          std::span<const std::span<double>> pulse_gradients);

  std::vector<std::unique_ptr<Stage>> stages_;
  const Model* model_;
};

/// What a propagation will take, known before it allocates. The same on every machine, so that
/// choices made from it are reproducible.
struct PropagationCost {
  std::string method;  ///< In words, for the user.
  double bytes = 0;
  double multiply_adds = 0;  ///< For one shot.
  double phase = 0;          ///< A bound on the radians that the fastest motion turns through.
  /// Whether `SolverOptions::is_rough` makes another, quicker propagation of it. The other fields
  /// describe the exact one.
  bool gains_when_rough = false;
  /// Whether it may leave out entries that are `SolverOptions::negligible`.
  bool skips = false;
};

[[nodiscard]] PropagationCost propagation_cost(const Model& model, const SolverOptions& options,
                                               const Shot& shot, bool with_gradient);

/// `first`, if given, stands for the model's first process. `model` must outlive the result.
[[nodiscard]] std::unique_ptr<Propagator> make_propagator(const Model& model,
                                                          const SolverOptions& options,
                                                          std::unique_ptr<Stage> first = nullptr);

}  // namespace qestim::detail
