#pragma once

#include "core/steppers/exponential_action.hpp"
#include "core/steppers/faber_cost.hpp"

namespace qestim::detail {

/// Takes trajectories through an ExponentialAction, one at a time.
class ActionStepper final : public Stepper {
 public:
  /// Without an action it builds the polynomial one when first used. `generator` and `action` must
  /// outlive it.
  explicit ActionStepper(const Generator& generator, ExponentialAction* action = nullptr,
                         double negligible = 0)
      : generator_(generator),
        faber_cost_(generator, negligible > 0),
        negligible_(negligible),
        action_(action) {}

  [[nodiscard]] double cost(const Trajectory& run, const Workload& workload) const override;
  void forward(std::span<Trajectory* const> runs) override;
  void differentiate(std::span<Trajectory* const> runs, const ToCostate& to_costate) override;

 private:
  [[nodiscard]] ExponentialAction& action();
  [[nodiscard]] RealMatrix exponents_of(const Trajectory& run) const;

  const Generator& generator_;
  FaberCost faber_cost_;
  double negligible_;
  Partition alone_;
  std::unique_ptr<ExponentialAction> own_action_;
  ExponentialAction* action_;
};

/// Faber series, by the product that suits the operators. `negligible` is as in SolverOptions, and
/// the rest as for `make_faber_action`. `terms` must outlive it too.
[[nodiscard]] std::unique_ptr<ExponentialAction> make_polynomial_action(
    const std::vector<Generator::Term>& terms, const Layout& layout, const Partition& partition,
    double negligible);

}  // namespace qestim::detail
