#pragma once

#include "core/steppers/exponential_action.hpp"
#include "core/steppers/faber_cost.hpp"

namespace qestim::detail {

/// Takes trajectories through an ExponentialAction, one at a time.
class ActionStepper final : public Stepper {
 public:
  /// Without an action it builds the polynomial one when first used. `generator` and `action` must
  /// outlive it.
  explicit ActionStepper(const Generator& generator, ExponentialAction* action = nullptr)
      : generator_(generator), faber_cost_(generator), action_(action) {}

  [[nodiscard]] double cost(const Trajectory& run, const Workload& workload) const override;
  void forward(std::span<Trajectory* const> runs) override;
  void differentiate(std::span<Trajectory* const> runs, const ToCostate& to_costate) override;

 private:
  [[nodiscard]] ExponentialAction& action();
  [[nodiscard]] RealMatrix exponents_of(const Trajectory& run) const;

  const Generator& generator_;
  FaberCost faber_cost_;
  Partition alone_;
  std::unique_ptr<ExponentialAction> own_action_;
  ExponentialAction* action_;
};

}  // namespace qestim::detail
