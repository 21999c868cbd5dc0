#pragma once

#include <map>

#include "core/sequences/depth_ladder.hpp"
#include "core/steady/steady_system.hpp"

namespace qestim::detail {

/// The state in which a master equation settles, whatever the probe. Under baths each shot takes
/// the depth of the hierarchy that it needs.
class SteadyStage : public Stage {
 public:
  /// `model` must outlive it.
  SteadyStage(const Model& model, const SolverOptions& options);

  [[nodiscard]] std::vector<StateJet> propagate(std::span<const Shot> shots) override;
  std::vector<Costate> differentiate(std::span<const Shot> shots, const CostateFunction& costate_of,
                                     std::span<const std::span<double>> pulse_gradients) override;

  // Of the last shot.
  [[nodiscard]] SteadyFigures figures() const { return last_ ? last_->figures() : SteadyFigures(); }
  [[nodiscard]] int rung() const { return rung_; }
  [[nodiscard]] double depth_error() const { return depth_error_; }
  [[nodiscard]] const DepthLadder& ladder() const { return ladder_; }

 protected:
  /// What the stage gives for a steady state of `system`.
  [[nodiscard]] virtual StateJet result_of(SteadySystem& system, const RealJet& state,
                                           const Shot& shot);
  /// From the derivative of f by that, gives the one by the steady state. It may add a share of its
  /// own to the system's generator, to the pulse and to the values.
  [[nodiscard]] virtual RealJet costate_of_state(SteadySystem& system, const RealJet& state,
                                                 const Costate& by_result, const Shot& shot,
                                                 std::span<double> by_pulse);

 private:
  struct Rung {
    Rung(const Model& model, std::optional<Hierarchy> tiers, const SolverOptions& options);

    std::optional<Hierarchy> hierarchy;
    SteadySystem system;
  };

  /// Leaves `last_` prepared for it.
  [[nodiscard]] RealJet settle(const Shot& shot);
  [[nodiscard]] RealJet settle_at(int rung, std::span<const double> pulse);

  const Model& model_;
  SolverOptions options_;
  std::unique_ptr<MovedModel> moved_;
  std::size_t readings_ = 0;
  DepthLadder ladder_;
  std::map<int, Rung> rungs_;
  SteadySystem* last_ = nullptr;
  int rung_ = 0;
  double depth_error_ = 0;
};

}  // namespace qestim::detail
