#include "core/dynamics/lindblad_solver.hpp"

#include <algorithm>

#include "core/generator/schedule_adjoint.hpp"
#include "core/numerics/progress.hpp"
#include "core/steppers/action_stepper.hpp"
#include "core/steppers/series.hpp"

namespace qestim::detail {
namespace {

/// The multiply-adds of a leg.
constexpr double kLegWork = 4e8;
/// The weights that the adjoint of an adaptive run holds at once.
constexpr Index kMostHeldWeights = 1 << 20;
/// With more decay times than this, an explicit solver would need a step for each.
constexpr double kTooStiffForBackEnd = 2e4;

/// Records the solver's next steps, up to what may be held.
std::shared_ptr<Schedule> next_part(OdeSolver& solver, const Generator& generator, Index segments) {
  auto schedule = std::make_shared<Schedule>(generator, segments);
  const Index most = kMostHeldWeights / (1 + std::ssize(generator.terms()));
  while (!solver.is_done() && schedule->pieces() < most) schedule->append(solver.take_block());
  return schedule;
}

bool varies_duration(const MovedModel* moved) {
  return moved != nullptr && moved->movable().duration && moved->movable().duration->is_varied();
}

}  // namespace

LindbladSolver::LindbladSolver(const Model& model, const SolverOptions& options,
                               const Layout& state_layout, MovedModel* moved)
    : model_(model),
      moved_(moved),
      options_(options),
      generator_(model, state_layout, varies_duration(moved)) {
  const auto size = static_cast<double>(layout().size());
  if (options.backend) distributed_ = options.backend->open(generator_);
  if (distributed_ || size > kMostForWholeMatrices) {
    terms_ = term_norms(generator_);
  } else {
    terms_ = real_terms(generator_);
    steppers_.push_back(make_series_stepper(terms_));
    steppers_.push_back(make_squaring_stepper(terms_));
    // The ODE solver would take the rough series' error for that of its own steps.
    if (options.is_rough && !is_adaptive()) steppers_.push_back(make_rough_series_stepper(terms_));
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
  }
  is_sampled_ = moved != nullptr && generator_.depends_on_time() &&
                (is_adaptive() || generator_.has_values_in_time() || moved->movable().duration);
  if (!is_sampled_) lay_out_time();
}

void LindbladSolver::lay_out_time() {
  const bool is_ode = options_.method == SolverOptions::Method::kOde;
  if (!is_adaptive()) {
    kicks_ = std::make_shared<std::vector<Generator::Kick>>(
        generator_.kicks(model_.duration, model_.segments));
  }
  if (!is_adaptive() && !(is_ode && distributed_ && moved_ == nullptr)) return;
  const auto apply = [this](const Coefficients& coefficients, std::span<RealJet> states) {
    return this->apply(coefficients, states);
  };
  ode_ = std::make_unique<Ode>(Ode{{model_, generator_, options_},
                                   ode_ ? ode_->steps : MagnusSteps(generator_),
                                   {apply, product_cost_, has_matrices(), distributed_.get()}});
  const RealVector& reach = ode_->dynamics.reach;
  if (is_adaptive() &&
      ode_->steps.damping_of({reach.data(), terms_.size()}) > kTooStiffForBackEnd) {
    ode_->engine.distributed = nullptr;
  }
}

// Without terms in t, each segment is one exact step of the ODE solver too.
bool LindbladSolver::is_adaptive() const {
  return options_.method == SolverOptions::Method::kOde && generator_.depends_on_time();
}

OdeSolver LindbladSolver::start(std::span<const double> pulse, std::vector<RealJet> states,
                                double from, double to) {
  return {ode_->dynamics, ode_->engine, ode_->steps, pulse, std::move(states), from, to};
}

LindbladSolver::Plan LindbladSolver::plan(const Shot& shot, double from, double to,
                                          Purpose purpose) {
  if (moved_ == nullptr) return plan_times(shot, from, to, purpose);
  const double nominal = moved_->nominal().duration;
  // Without values in the duration, this changes no time.
  const auto own_time = [&](double time) {
    return !is_sampled_ || model_.duration == nominal ? time : model_.duration * (time / nominal);
  };
  if (is_sampled_) {
    // The ODE solver chooses its steps from the whole coefficients.
    if (is_adaptive()) generator_.hold_steady(generator_.steady_factors());
    lay_out_time();
  }
  Plan plan = plan_times(shot, own_time(from), own_time(to), purpose);
  plan.end = plan.end == own_time(to) ? to : plan.end * (nominal / model_.duration);
  plan.values = shot.values;
  plan.by_values = shot.by_values;
  if (purpose == Purpose::kAdjoint) want_weights(plan);
  return plan;
}

void LindbladSolver::want_weights(Plan& plan) const {
  const auto& terms = generator_.terms();
  if (plan.by_values.empty() || std::ranges::none_of(terms, &Generator::Term::is_varied)) return;
  plan.by_weights.assign(plan.schedule->pieces() * terms.size(), 0);
  plan.run.coefficients.differentiate_weights_into(plan.by_weights);
}

void LindbladSolver::pull_back_to_values(const Plan& plan) {
  if (plan.by_weights.empty()) return;
  moved_->move_to(plan.values);
  const Schedule& schedule = *plan.schedule;
  const std::size_t terms = terms_.size();
  double by_duration = 0;
  // The weight of a steady term is a length of time, unless the ODE solver has multiplied that.
  std::vector<double> by_steady(terms);
  const std::vector<double> steady = generator_.steady_factors();
  std::vector<double> by_weights = plan.by_weights;
  for (Index piece = 0; piece < schedule.pieces(); ++piece) {
    const std::span<const double> weights = schedule.weights(piece);
    for (std::size_t k = 0; k < terms; ++k) {
      by_steady[k] += by_weights[piece * terms + k] * weights[is_adaptive() ? 0 : k];
      by_weights[piece * terms + k] *= plan.run.coefficients.factor(k);
    }
  }
  if (is_sampled_) {
    const TimeFrame frame{model_.duration, ode_ ? model_.segments : model_.steps,
                          ode_ ? ode_->dynamics.kicks : *plan.kicks};
    by_duration = pull_back_steps(generator_, schedule, frame, by_weights, plan.by_values);
  } else {
    const double nominal = moved_->nominal().duration;
    for (std::size_t k = 0; k < terms; ++k) {
      by_duration += by_steady[k] * steady[k] / nominal;
      by_steady[k] *= model_.duration / nominal;
    }
  }
  generator_.pull_back_steady(by_steady, plan.by_values);
  if (!varies_duration(moved_)) return;
  moved_->movable().duration->pull_back_number(plan.values, by_duration, plan.by_values);
}

LindbladSolver::Plan LindbladSolver::plan_times(const Shot& shot, double from, double to,
                                                Purpose purpose) {
  RealJet state = layout().encode_probe(*shot.probe);
  if (purpose == Purpose::kAdjoint ? is_adaptive() : ode_ != nullptr) {
    std::vector<RealJet> states;
    states.push_back(std::move(state));
    OdeSolver solver = start(shot.pulse, std::move(states), from, to);
    return purpose == Purpose::kAdjoint ? record(std::move(solver), shot.pulse)
                                        : solve(std::move(solver), shot.pulse, purpose);
  }
  const Model& grid = moved_ == nullptr || is_sampled_ ? model_ : moved_->nominal();
  const bool is_shared = from == 0 && to == grid.duration && !is_sampled_;
  std::shared_ptr<const Schedule> schedule = is_shared ? whole_grid_ : nullptr;
  if (!schedule) {
    schedule = std::make_shared<Schedule>(grid_schedule(grid, generator_, *kicks_, from, to));
    if (is_shared) whole_grid_ = schedule;
  }
  std::vector<double> factors = moved_ ? generator_.steady_factors() : std::vector<double>();
  // The search for the shortest time also tries no time at all.
  const double stretch = model_.duration == grid.duration ? 1 : model_.duration / grid.duration;
  for (double& factor : factors) factor *= stretch;
  Plan plan = complete_plan({{*schedule, shot.pulse, factors}, std::move(state)}, schedule);
  plan.factors = std::move(factors);
  plan.kicks = kicks_;
  plan.end = to;
  return plan;
}

LindbladSolver::Plan LindbladSolver::solve(OdeSolver solver, std::span<const double> pulse,
                                           Purpose purpose) {
  const double most_work =
      purpose == Purpose::kLeg && is_adaptive() ? kLegWork * options_.ranks_per_state : HUGE_VAL;
  for (const double from = solver.time(); !solver.is_done() && solver.work() < most_work;) {
    const Progress block(solver.time() - from, solver.time() - from, solver.end() - from);
    solver.advance();
  }
  const auto nothing = std::make_shared<Schedule>(generator_, model_.segments);
  Plan plan = complete_plan({{*nothing, pulse}, std::move(solver.states()[0])}, nothing);
  plan.noise += solver.noise();
  plan.end = solver.time();
  return plan;
}

LindbladSolver::Plan LindbladSolver::record(OdeSolver solver, std::span<const double> pulse) {
  std::vector<OdeSolver> starts;
  std::shared_ptr<const Schedule> schedule;
  while (starts.empty() || !solver.is_done()) {
    starts.push_back(solver);
    schedule = next_part(solver, generator_, model_.segments);
  }
  Plan plan = complete_plan({{*schedule, pulse}, std::move(starts.back().states()[0])}, schedule);
  plan.noise += starts.back().noise();
  starts.pop_back();
  plan.earlier = std::move(starts);
  return plan;
}

void LindbladSolver::differentiate_earlier(Plan& plan) {
  for (; !plan.earlier.empty(); plan.earlier.pop_back()) {
    RealJet first = plan.earlier.back().states()[0];
    const auto schedule = next_part(plan.earlier.back(), generator_, model_.segments);
    Plan part = complete_plan({plan.run.coefficients.on(*schedule), std::move(first)}, schedule);
    part.values = plan.values;
    part.by_values = plan.by_values;
    want_weights(part);
    Trajectory* const run = &part.run;
    part.stepper->differentiate({&run, 1}, [&](Trajectory& end) { end.state = plan.run.state; });
    pull_back_to_values(part);
    plan.run.state = std::move(part.run.state);
  }
}

double LindbladSolver::apply(const Coefficients& coefficients, std::span<RealJet> states) {
  std::vector<Trajectory> runs;
  runs.reserve(states.size());
  std::vector<Trajectory*> pointers;
  for (RealJet& state : states)
    pointers.push_back(&runs.emplace_back(Trajectory{coefficients, std::move(state)}));
  const Plan plan = complete_plan({coefficients, {}}, nullptr);
  plan.stepper->forward(pointers);
  for (std::size_t k = 0; k < states.size(); ++k) states[k] = std::move(runs[k].state);
  return plan.cost * static_cast<double>(states.size());
}

LindbladSolver::Plan LindbladSolver::complete_plan(Trajectory run,
                                                   std::shared_ptr<const Schedule> schedule) const {
  const Workload workload{static_cast<double>(layout().size()),
                          static_cast<double>(1 + layout().unknowns), product_cost_,
                          static_cast<double>(run.coefficients.pieces()), phase_bound(run, terms_)};
  Plan plan{std::move(run), std::move(schedule), workload, nullptr, 0, 0};
  for (const auto& stepper : steppers_) {
    const double cost = stepper->cost(plan.run, workload);
    if (plan.stepper != nullptr && cost >= plan.cost) continue;
    plan.stepper = stepper.get();
    plan.cost = cost;
  }
  plan.noise = plan.stepper->noise(workload);
  if (distributed_) plan.noise += distributed_->truncation();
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
  for (Plan& plan : plans) {
    pull_back_to_values(plan);
    differentiate_earlier(plan);
  }
}

double LindbladSolver::propagate_alike(std::span<const double> pulse, double to, bool by_one_matrix,
                                       std::vector<RealJet>& states) {
  if (is_adaptive()) {
    OdeSolver solver = start(pulse, std::move(states), 0, to);
    while (!solver.is_done()) solver.advance();
    states = std::move(solver.states());
    return solver.noise();
  }
  const Schedule schedule = grid_schedule(model_, generator_, *kicks_, 0, to);
  const Plan plan = complete_plan({{schedule, pulse}, {}}, nullptr);
  if (by_one_matrix) {
    apply_power(transfer_by_squaring(terms_, plan.run), 1, states);
    return plan.workload.rounding();
  }
  apply(plan.run.coefficients, states);
  return plan.noise;
}

}  // namespace qestim::detail
