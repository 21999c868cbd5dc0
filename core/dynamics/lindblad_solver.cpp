#include "core/dynamics/lindblad_solver.hpp"

#include <algorithm>

#include "core/dynamics/magnus.hpp"
#include "core/steppers/action_stepper.hpp"
#include "core/steppers/series.hpp"

namespace qestim::detail {

LindbladSolver::LindbladSolver(const Model& model, const SolverOptions& options,
                               const Layout& state_layout)
    : model_(model),
      options_(options),
      generator_(model, state_layout),
      derivative_norms_(generator_.terms().size(), layout().unknowns) {
  const auto size = static_cast<double>(layout().size());
  if (options.backend) distributed_ = options.backend->open(generator_);
  if (distributed_ || size > kMostForWholeMatrices) {
    terms_ = term_norms(generator_);
  } else {
    terms_ = real_terms(generator_);
    steppers_.push_back(make_series_stepper(terms_));
    steppers_.push_back(make_squaring_stepper(terms_));
  }
  if (distributed_ || size >= kLeastForPolynomials) {
    steppers_.push_back(std::make_unique<ActionStepper>(generator_, distributed_.get()));
  }

  const Index orders = 1 + layout().unknowns;
  product_cost_ = size * static_cast<double>(orders);
  for (Index k = 0; k < std::ssize(terms_); ++k) {
    for (Index order = 0; order < std::ssize(terms_[k].jet); ++order) {
      const Index uses = order == 0 ? orders : 1;
      product_cost_ += static_cast<double>(terms_[k].jet[order].nonZeros() * uses);
    }
    for (Index a = 0; is_adaptive() && a < layout().unknowns; ++a) {
      derivative_norms_(k, a) = norm_bound(generator_.terms()[k].jet[1 + a], layout());
    }
  }
}

// Without terms in t, each segment is one exact step of the ODE solver too.
bool LindbladSolver::is_adaptive() const {
  return options_.method == SolverOptions::Method::kOde && generator_.depends_on_time();
}

LindbladSolver::Plan LindbladSolver::plan(const Shot& shot, double from, double to,
                                          bool for_adjoint) {
  RealJet state = layout().encode_probe(*shot.probe);
  if (distributed_ && options_.method == SolverOptions::Method::kOde && !for_adjoint) {
    return integrate(shot.pulse, std::move(state), from, to);
  }
  const bool whole = from == 0 && to == model_.duration;
  std::shared_ptr<const Schedule> schedule;
  if (is_adaptive()) {
    const auto apply = [this](Trajectory& trial) {
      Plan step = complete_plan(std::move(trial), nullptr);
      forward({&step, 1});
      trial = std::move(step.run);
    };
    schedule = std::make_shared<Schedule>(
        magnus_schedule({model_, generator_, derivative_norms_, apply, options_.tolerance},
                        shot.pulse, state, from, to));
  } else if (whole && whole_grid_) {
    schedule = whole_grid_;
  } else {
    schedule = std::make_shared<Schedule>(grid_schedule(model_, generator_, from, to));
    if (whole) whole_grid_ = schedule;
  }
  return complete_plan({{*schedule, shot.pulse}, std::move(state)}, schedule);
}

LindbladSolver::Plan LindbladSolver::complete_plan(Trajectory run,
                                                   std::shared_ptr<const Schedule> schedule) const {
  const Workload workload{static_cast<double>(layout().size()),
                          static_cast<double>(1 + layout().unknowns), product_cost_,
                          static_cast<double>(run.coefficients.pieces()), phase_bound(run, terms_)};
  Plan plan{std::move(run), std::move(schedule), workload, nullptr, 0, workload.rounding()};
  for (const auto& stepper : steppers_) {
    const double cost = stepper->cost(plan.run, workload);
    if (plan.stepper != nullptr && cost >= plan.cost) continue;
    plan.stepper = stepper.get();
    plan.cost = cost;
  }
  if (distributed_) plan.noise += distributed_->truncation();
  return plan;
}

LindbladSolver::Plan LindbladSolver::integrate(std::span<const double> pulse, RealJet state,
                                               double from, double to) {
  const auto nothing = std::make_shared<Schedule>(generator_, model_.segments);
  const Coefficients coefficients(*nothing, pulse);
  OdeProblem ode{{from},
                 generator_.depends_on_time() ? longest_ode_step(model_) : model_.duration,
                 options_.tolerance > 0 ? options_.tolerance : kDefaultOdeTolerance,
                 {}};
  std::vector<Index> segments;
  for_each_cell(model_.duration, model_.segments, from, to, [&](Index segment, double, double end) {
    segments.push_back(segment);
    ode.edges.push_back(end);
  });
  ode.coefficients = [&](Index stretch, double time, std::span<double> values) {
    generator_.coefficients(time, values);
    for (std::size_t k = 0; k < values.size(); ++k) {
      values[k] *= coefficients.amplitude(k, segments[stretch]);
    }
  };
  if (!segments.empty()) distributed_->integrate(ode, state);
  Plan plan = complete_plan({coefficients, std::move(state)}, nothing);
  plan.noise += ode.tolerance * kOdeStepShare;
  return plan;
}

std::vector<Trajectory*> LindbladSolver::runs_for(const Stepper& stepper, std::span<Plan> plans) {
  std::vector<Trajectory*> runs;
  for (Plan& plan : plans) {
    if (plan.stepper == &stepper) runs.push_back(&plan.run);
  }
  return runs;
}

void LindbladSolver::forward(std::span<Plan> plans) {
  for (const auto& stepper : steppers_) {
    stepper->forward(runs_for(*stepper, plans));
  }
}

void LindbladSolver::differentiate(std::span<Plan> plans,
                                   const std::function<void(std::size_t)>& to_costate) {
  const auto to_costate_of = [&](const Trajectory& run) {
    const auto holds_run = [&](const Plan& plan) { return &plan.run == &run; };
    to_costate(std::ranges::find_if(plans, holds_run) - plans.begin());
  };
  for (const auto& stepper : steppers_) {
    stepper->differentiate(runs_for(*stepper, plans), to_costate_of);
  }
}

double LindbladSolver::transfer_cost(const Plan& plan) {
  return std::min(plan.workload.squaring_cost(), plan.workload.coordinates * plan.cost);
}

MatrixJet LindbladSolver::transfer(const Plan& plan) {
  if (transfer_cost(plan) == plan.workload.squaring_cost()) {
    return transfer_by_squaring(terms_, plan.run);
  }
  const Index size = layout().size();
  const Index orders = 1 + layout().unknowns;
  std::vector<Trajectory> units(size, {plan.run.coefficients, RealJet::Zero(orders, size)});
  std::vector<Trajectory*> runs;
  for (Index i = 0; i < size; ++i) {
    units[i].state(0, i) = 1;
    runs.push_back(&units[i]);
  }
  plan.stepper->forward(runs);
  MatrixJet matrices(orders, RealMatrix(size, size));
  for (Index order = 0; order < orders; ++order) {
    for (Index i = 0; i < size; ++i) matrices[order].col(i) = units[i].state.row(order);
  }
  return matrices;
}

}  // namespace qestim::detail
