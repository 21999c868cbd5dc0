#include "core/dynamics/evolution.hpp"

#include <algorithm>

#include "core/dynamics/magnus.hpp"
#include "core/dynamics/series.hpp"

namespace qestim::detail {

Evolution::Evolution(const Model& model, const SolverOptions& options, bool ket)
    : model_(model),
      options_(options),
      generator_(model, ket),
      terms_(real_terms(generator_)),
      derivative_norms_(terms_.size(), coordinates().unknowns),
      series_(make_series_stepper(terms_)),
      squaring_(make_squaring_stepper(terms_)) {
  const Index orders = 1 + coordinates().unknowns;
  product_cost_ = static_cast<double>(coordinates().size() * orders);
  for (Index k = 0; k < std::ssize(terms_); ++k) {
    for (Index order = 0; order < orders; ++order) {
      const RealSparseMatrix& matrix = terms_[k].jet[order];
      product_cost_ += static_cast<double>(matrix.nonZeros() * (order == 0 ? orders : 1));
      if (order > 0 && is_adaptive()) derivative_norms_(k, order - 1) = norm_bound(matrix);
    }
  }
}

// Without terms in t, each segment is one exact step of the ODE solver too.
bool Evolution::is_adaptive() const {
  return options_.method == SolverOptions::Method::kOde && generator_.depends_on_time();
}

Evolution::Plan Evolution::plan(const Shot& shot, double from, double to) {
  Run run{nullptr, shot.pulse, coordinates().encode_probe(*shot.probe), {}};
  const bool whole = from == 0 && to == model_.duration;
  std::shared_ptr<const Schedule> schedule;
  if (is_adaptive()) {
    const auto apply = [this](Run& trial) {
      Run* const trials[] = {&trial};
      stepper_for(workload_of(trial)).forward(trials);
    };
    schedule = std::make_shared<Schedule>(magnus_schedule(
        {model_, generator_, derivative_norms_, apply, options_.tolerance}, run, from, to));
  } else if (whole && whole_grid_) {
    schedule = whole_grid_;
  } else {
    schedule = std::make_shared<Schedule>(grid_schedule(model_, generator_, from, to));
    if (whole) whole_grid_ = schedule;
  }
  run.schedule = schedule.get();
  const Workload workload = workload_of(run);
  return {std::move(run), std::move(schedule), workload};
}

Workload Evolution::workload_of(const Run& run) const {
  return {static_cast<double>(coordinates().size()),
          static_cast<double>(1 + coordinates().unknowns), product_cost_,
          static_cast<double>(run.schedule->pieces()), phase_bound(run, terms_)};
}

Stepper& Evolution::stepper_for(const Workload& workload) const {
  return workload.prefers_squaring() ? *squaring_ : *series_;
}

std::vector<Run*> Evolution::runs_for(const Stepper& stepper, std::span<Plan> plans) const {
  std::vector<Run*> runs;
  for (Plan& plan : plans) {
    if (&stepper_for(plan.workload) == &stepper) runs.push_back(&plan.run);
  }
  return runs;
}

void Evolution::forward(std::span<Plan> plans) {
  for (Stepper* stepper : {series_.get(), squaring_.get()}) {
    stepper->forward(runs_for(*stepper, plans));
  }
}

void Evolution::differentiate(std::span<Plan> plans, const std::function<void(std::size_t)>& turn) {
  const auto turn_run = [&](const Run& run) {
    const auto holds_run = [&](const Plan& plan) { return &plan.run == &run; };
    turn(std::ranges::find_if(plans, holds_run) - plans.begin());
  };
  for (Stepper* stepper : {series_.get(), squaring_.get()}) {
    stepper->differentiate(runs_for(*stepper, plans), turn_run);
  }
}

double Evolution::transfer_cost(const Workload& workload) {
  return std::min(workload.squaring_cost(), workload.coordinates * workload.series_cost());
}

MatrixJet Evolution::transfer(const Plan& plan) {
  if (transfer_cost(plan.workload) == plan.workload.squaring_cost()) {
    return transfer_by_squaring(terms_, plan.run);
  }
  const Index size = coordinates().size();
  const Index orders = 1 + coordinates().unknowns;
  std::vector<Run> units(size,
                         {plan.run.schedule, plan.run.pulse, RealJet::Zero(orders, size), {}});
  std::vector<Run*> runs;
  for (Index i = 0; i < size; ++i) {
    units[i].state(0, i) = 1;
    runs.push_back(&units[i]);
  }
  series_->forward(runs);
  MatrixJet matrices(orders, RealMatrix(size, size));
  for (Index order = 0; order < orders; ++order) {
    for (Index i = 0; i < size; ++i) matrices[order].col(i) = units[i].state.row(order);
  }
  return matrices;
}

}  // namespace qestim::detail
