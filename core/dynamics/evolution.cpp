#include "core/dynamics/evolution.hpp"

#include <algorithm>

#include "core/dynamics/engine_stepper.hpp"
#include "core/dynamics/magnus.hpp"
#include "core/dynamics/series.hpp"

namespace qestim::detail {

Evolution::Evolution(const Model& model, const SolverOptions& options, bool ket)
    : model_(model),
      options_(options),
      generator_(model, ket),
      derivative_norms_(generator_.terms().size(), coordinates().unknowns) {
  const auto size = static_cast<double>(coordinates().size());
  if (options.backend) shared_engine_ = options.backend->open(generator_);
  if (shared_engine_ || size > kMostForWholeMatrices) {
    terms_ = term_norms(generator_);
  } else {
    terms_ = real_terms(generator_);
    steppers_.push_back(make_series_stepper(terms_));
    steppers_.push_back(make_squaring_stepper(terms_));
  }
  if (shared_engine_ || size >= kLeastForPolynomials) {
    steppers_.push_back(std::make_unique<EngineStepper>(generator_, shared_engine_.get()));
  }

  const Index orders = 1 + coordinates().unknowns;
  product_cost_ = size * static_cast<double>(orders);
  for (Index k = 0; k < std::ssize(terms_); ++k) {
    for (Index order = 0; order < std::ssize(terms_[k].jet); ++order) {
      const Index uses = order == 0 ? orders : 1;
      product_cost_ += static_cast<double>(terms_[k].jet[order].nonZeros() * uses);
    }
    for (Index a = 0; is_adaptive() && a < coordinates().unknowns; ++a) {
      derivative_norms_(k, a) = norm_bound(generator_.terms()[k].jet[1 + a], coordinates());
    }
  }
}

// Without terms in t, each segment is one exact step of the ODE solver too.
bool Evolution::is_adaptive() const {
  return options_.method == SolverOptions::Method::kOde && generator_.depends_on_time();
}

Evolution::Plan Evolution::plan(const Shot& shot, double from, double to, bool for_adjoint) {
  Run run{nullptr, shot.pulse, coordinates().encode_probe(*shot.probe), {}};
  if (shared_engine_ && options_.method == SolverOptions::Method::kOde && !for_adjoint) {
    return integrate(std::move(run), from, to);
  }
  const bool whole = from == 0 && to == model_.duration;
  std::shared_ptr<const Schedule> schedule;
  if (is_adaptive()) {
    const auto apply = [this](Run& trial) {
      Plan step = complete_plan(std::move(trial), nullptr);
      forward({&step, 1});
      trial = std::move(step.run);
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
  return complete_plan(std::move(run), std::move(schedule));
}

Evolution::Plan Evolution::complete_plan(Run run, std::shared_ptr<const Schedule> schedule) const {
  const Workload workload{static_cast<double>(coordinates().size()),
                          static_cast<double>(1 + coordinates().unknowns), product_cost_,
                          static_cast<double>(run.schedule->pieces()), phase_bound(run, terms_)};
  Plan plan{std::move(run), std::move(schedule), workload, nullptr, 0, workload.rounding()};
  for (const auto& stepper : steppers_) {
    const double cost = stepper->cost(plan.run, workload);
    if (plan.stepper != nullptr && cost >= plan.cost) continue;
    plan.stepper = stepper.get();
    plan.cost = cost;
  }
  if (shared_engine_) plan.noise += shared_engine_->truncation();
  return plan;
}

Evolution::Plan Evolution::integrate(Run run, double from, double to) {
  Engine::Course course{{from},
                        generator_.depends_on_time() ? longest_ode_step(model_) : model_.duration,
                        options_.tolerance > 0 ? options_.tolerance : kDefaultOdeTolerance,
                        {}};
  std::vector<Index> segments;
  for_each_cell(model_.duration, model_.segments, from, to, [&](Index segment, double, double end) {
    segments.push_back(segment);
    course.edges.push_back(end);
  });
  course.coefficients = [&](Index stretch, double time, std::span<double> values) {
    generator_.coefficients(time, values);
    for (std::size_t k = 0; k < values.size(); ++k) {
      if (terms_[k].control == Generator::kNoControl) continue;
      values[k] *= run.pulse[terms_[k].control * model_.segments + segments[stretch]];
    }
  };
  if (!segments.empty()) shared_engine_->integrate(course, run.state);
  auto nothing = std::make_shared<Schedule>(terms_.size(), model_.segments);
  run.schedule = nothing.get();
  Plan plan = complete_plan(std::move(run), std::move(nothing));
  plan.noise += course.tolerance * kOdeStepShare;
  return plan;
}

std::vector<Run*> Evolution::runs_for(const Stepper& stepper, std::span<Plan> plans) {
  std::vector<Run*> runs;
  for (Plan& plan : plans) {
    if (plan.stepper == &stepper) runs.push_back(&plan.run);
  }
  return runs;
}

void Evolution::forward(std::span<Plan> plans) {
  for (const auto& stepper : steppers_) {
    stepper->forward(runs_for(*stepper, plans));
  }
}

void Evolution::differentiate(std::span<Plan> plans, const std::function<void(std::size_t)>& turn) {
  const auto turn_run = [&](const Run& run) {
    const auto holds_run = [&](const Plan& plan) { return &plan.run == &run; };
    turn(std::ranges::find_if(plans, holds_run) - plans.begin());
  };
  for (const auto& stepper : steppers_) {
    stepper->differentiate(runs_for(*stepper, plans), turn_run);
  }
}

double Evolution::transfer_cost(const Plan& plan) {
  return std::min(plan.workload.squaring_cost(), plan.workload.coordinates * plan.cost);
}

MatrixJet Evolution::transfer(const Plan& plan) {
  if (transfer_cost(plan) == plan.workload.squaring_cost()) {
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
  plan.stepper->forward(runs);
  MatrixJet matrices(orders, RealMatrix(size, size));
  for (Index order = 0; order < orders; ++order) {
    for (Index i = 0; i < size; ++i) matrices[order].col(i) = units[i].state.row(order);
  }
  return matrices;
}

}  // namespace qestim::detail
