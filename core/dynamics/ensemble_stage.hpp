#pragma once

#include "core/dynamics/propagator.hpp"
#include "core/members/ensemble_mean.hpp"

namespace qestim::detail {

/// All the processes of a model with an ensemble: each member goes through them in a vector lane of
/// its own, and their mean comes out. The rule of an open axis is converged for each shot anew, so
/// that a search cannot gain by a revival that only a coarse rule has.
class EnsembleStage final : public Stage {
 public:
  /// `model` must outlive it.
  EnsembleStage(const Model& model, const SolverOptions& options);

  [[nodiscard]] std::vector<StateJet> propagate(std::span<const Shot> shots) override;
  /// The costate needs the mean, so each member is propagated twice.
  std::vector<Costate> differentiate(std::span<const Shot> shots, const CostateFunction& costate_of,
                                     std::span<const std::span<double>> pulse_gradients) override;
  void share_members(const Team& team) override { team_ = &team; }

  /// A shot's state, with an error that also covers the normal axes whose points are given.
  [[nodiscard]] MemberSum<MeanState> checked_mean(const Shot& shot);

 private:
  [[nodiscard]] std::vector<Shot> shots_of(const Shot& shot,
                                           std::span<const std::vector<double>> values) const;
  [[nodiscard]] StatesAt states_of(const Shot& shot);
  [[nodiscard]] MemberSum<MeanState> mean(const Shot& shot);
  [[nodiscard]] Costate pull_back(const Shot& shot, const Members& members, const Costate& by_mean,
                                  std::span<double> by_pulse);

  const Model& model_;
  double tolerance_;
  Model member_model_;
  std::unique_ptr<Propagator> propagator_;
  const Team* team_ = &lone_team();
};

}  // namespace qestim::detail
