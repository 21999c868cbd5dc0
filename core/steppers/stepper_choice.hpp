#pragma once

#include "core/steppers/exponential_action.hpp"

namespace qestim::detail {

/// The steppers that can apply the exponentials of one generator.
class StepperChoice {
 public:
  /// `generator` must outlive it. `backend` may be null.
  StepperChoice(const Generator& generator, Backend* backend, bool may_be_rough,
                double negligible = 0);
  StepperChoice(const StepperChoice&) = delete;
  StepperChoice& operator=(const StepperChoice&) = delete;

  struct Choice {
    Workload workload;
    Stepper* stepper = nullptr;
    /// Of the stepper, and the absolute error that it leaves in the state.
    double cost = 0;
    double noise = 0;
  };
  [[nodiscard]] Choice cheapest(const Trajectory& run) const;

  [[nodiscard]] std::span<const std::unique_ptr<Stepper>> all() const { return steppers_; }
  [[nodiscard]] const std::vector<RealTerm>& terms() const { return terms_; }
  /// Whether the state is small enough for whole matrices, and in this process.
  [[nodiscard]] bool has_matrices() const { return !terms_[0].jet.empty(); }
  /// Of one product with the block generator.
  [[nodiscard]] double product_cost() const { return product_cost_; }
  /// Null without a back end.
  [[nodiscard]] DistributedAction* distributed() const { return distributed_.get(); }

 private:
  Layout layout_;
  std::vector<RealTerm> terms_;
  double product_cost_ = 0;
  std::unique_ptr<DistributedAction> distributed_;
  std::vector<std::unique_ptr<Stepper>> steppers_;
};

}  // namespace qestim::detail
