#include "core/steppers/stepper_choice.hpp"

#include "core/steppers/action_stepper.hpp"
#include "core/steppers/series.hpp"
#include "core/steppers/squaring.hpp"

namespace qestim::detail {

StepperChoice::StepperChoice(const Generator& generator, Backend* backend, bool may_be_rough,
                             double negligible)
    : layout_(generator.layout()) {
  const auto size = static_cast<double>(layout_.size());
  if (backend != nullptr) distributed_ = backend->open(generator, negligible);
  if (distributed_ || size > kMostForWholeMatrices) {
    terms_ = term_norms(generator);
  } else {
    terms_ = real_terms(generator);
    steppers_.push_back(make_series_stepper(terms_));
    steppers_.push_back(make_squaring_stepper(terms_));
    if (may_be_rough) steppers_.push_back(make_rough_series_stepper(terms_));
  }
  if (distributed_ || size >= kLeastForPolynomials) {
    steppers_.push_back(std::make_unique<ActionStepper>(generator, distributed_.get(), negligible));
  }

  const Index orders = 1 + layout_.unknowns;
  product_cost_ = size * static_cast<double>(orders);
  for (const RealTerm& term : terms_) {
    for (Index order = 0; order < std::ssize(term.jet); ++order) {
      const Index uses = order == 0 ? orders : 1;
      product_cost_ += static_cast<double>(term.jet[order].nonZeros() * uses);
    }
  }
}

StepperChoice::Choice StepperChoice::cheapest(const Trajectory& run) const {
  Choice choice{{static_cast<double>(layout_.size()), static_cast<double>(1 + layout_.unknowns),
                 product_cost_, static_cast<double>(run.coefficients.pieces()),
                 phase_bound(run, terms_)}};
  for (const auto& stepper : steppers_) {
    const double cost = stepper->cost(run, choice.workload);
    if (choice.stepper != nullptr && cost >= choice.cost) continue;
    choice.stepper = stepper.get();
    choice.cost = cost;
  }
  choice.noise = choice.stepper->noise(choice.workload);
  if (distributed_) choice.noise += distributed_->truncation();
  return choice;
}

}  // namespace qestim::detail
