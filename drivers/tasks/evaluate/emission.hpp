#pragma once

#include <optional>

#include "core/dynamics/member_history.hpp"
#include "drivers/tasks/evaluate/figures.hpp"
#include "drivers/tasks/state_report.hpp"

namespace qestim::detail {

/// The Fisher matrix of a system with its light, at any time. Its arguments must outlive it.
class EmittedInformation {
 public:
  EmittedInformation(const EvaluateRequest& request, Model model, const SolverOptions& solver,
                     const Design& design)
      : request_(request), model_(std::move(model)), solver_(solver), design_(design) {
    model_.counts_emission = true;
    propagator_ = make_propagator(model_, solver);
  }

  [[nodiscard]] Figure at(double time, TaskOutput& output) {
    const bool is_final = time == model_.duration;
    if (!is_final && !history_) history_.emplace(model_, solver_, design_);
    const StateJet state = is_final ? propagator_->final_state(design_) : history_->at(time, {});
    if (is_final) warn_of_emission_rounding(state, output);
    const Detector none;
    return StateFigures(request_, state, none).of(Quantity::kQfim);
  }

  [[nodiscard]] const Propagator& propagator() const { return *propagator_; }

 private:
  const EvaluateRequest& request_;
  Model model_;
  const SolverOptions& solver_;
  const Design& design_;
  std::unique_ptr<Propagator> propagator_;
  std::optional<MemberHistory> history_;
};

}  // namespace qestim::detail
