#include "core/solvers/lindblad_solver.hpp"

#include <algorithm>

#include "core/numerics/progress.hpp"

namespace qestim::detail {
namespace {

/// The weights that the adjoint of an adaptive run holds at once.
constexpr Index kMostHeldWeights = 1 << 20;
/// With more decay times than this, an explicit solver would need a step for each.
constexpr double kTooStiffForBackEnd = 2e4;
/// A wait below this share of the duration is one piece, as its ends can hardly be told apart.
constexpr double kShortWait = 1e-11;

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
                               const Layout& state_layout, MovedModel* moved,
                               std::optional<WaitTerms> wait)
    : model_(model),
      moved_(moved),
      options_(options),
      wait_(wait),
      generator_(model, state_layout, varies_duration(moved), wait),
      // The ODE solver would take the rough series' error for that of its own steps.
      steppers_(generator_, options.backend.get(), options.is_rough && !is_adaptive(),
                options.negligible) {
  is_sampled_ =
      wait || (moved != nullptr && generator_.depends_on_time() &&
               (is_adaptive() || generator_.has_values_in_time() || moved->movable().duration));
  if (!is_sampled_) lay_out_time();
}

void LindbladSolver::lay_out_time() {
  const bool is_ode = options_.method == SolverOptions::Method::kOde;
  if (!is_adaptive()) {
    kicks_ = std::make_shared<std::vector<Generator::Kick>>(
        generator_.kicks(model_.duration, model_.segments));
  }
  if (!is_adaptive() && !(is_ode && steppers_.distributed() != nullptr && moved_ == nullptr))
    return;
  const auto apply = [this](const Coefficients& coefficients, std::span<RealJet> states) {
    return this->apply(coefficients, states);
  };
  const bool is_first = !ode_;
  ode_ = std::make_unique<Ode>(
      Ode{{model_, generator_, options_},
          ode_ ? ode_->steps : MagnusSteps(generator_),
          {apply, steppers_.product_cost(), has_matrices(), steppers_.distributed()}});
  if (wait_ && is_first) ode_->steps.look_for_commuting(steppers_.terms());
  for (const TimeFunction& function : generator_.functions()) {
    double& longest = ode_->dynamics.longest_calm;
    for (const double w : wait_ ? function->waves().frequencies : std::vector<double>()) {
      longest = std::min(longest, 1 / std::abs(w));
    }
  }
  if (wait_ && model_.sequence) {
    const TimeSpan extent = model_.sequence->extent_of(wait_->drive);
    ode_->dynamics.confine_reach(extent.start, extent.end,
                                 model_.sequence->share_of(wait_->drive) * model_.duration);
  }
  const RealVector& reach = ode_->dynamics.reach;
  if (is_adaptive() &&
      ode_->steps.damping_of({reach.data(), generator_.terms().size()}) > kTooStiffForBackEnd) {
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

OdeSolver LindbladSolver::start(std::span<const double> pulse, RealJet state, double from,
                                double to) {
  std::vector<RealJet> states;
  states.push_back(std::move(state));
  return start(pulse, std::move(states), from, to);
}

void LindbladSolver::follow_values() {
  const std::size_t move = moved_ != nullptr ? moved_->moves() : 0;
  if (laid_out_for_ == move) return;
  wait_grid_ = nullptr;
  generator_.hold_steady(generator_.steady_factors());
  lay_out_time();
  laid_out_for_ = move;
}

double LindbladSolver::rate_at(double time, std::span<const double> pulse, Index segment) {
  follow_values();
  std::vector<double> values(generator_.terms().size());
  generator_.coefficients(time, values);
  double rate = 0;
  for (std::size_t k = 0; k < values.size(); ++k) {
    const Index control = generator_.terms()[k].control;
    const double amplitude = control == kNoControl ? 1 : pulse[control * model_.segments + segment];
    rate += std::abs(values[k] * amplitude) * steppers_.terms()[k].norm;
  }
  return rate;
}

LindbladSolver::Plan LindbladSolver::plan_wait(RealJet state, const Shot& shot, Wait wait,
                                               Purpose purpose) {
  follow_values();
  const double end = wait.to;
  const bool is_short = wait.to - wait.from < kShortWait * model_.duration;
  if (is_short) wait.whole = {wait.from, wait.to = wait.from + kShortWait * model_.duration};
  Plan plan;
  if (!is_short && takes_steps(purpose)) {
    OdeSolver solver = start(shot.pulse, std::move(state), wait.from, wait.to);
    solver.stretch_by(wait.stretch());
    plan = plan_steps(std::move(solver), shot.pulse, purpose);
  } else {
    if (!wait_grid_ || wait.from != last_wait_.from || wait.to != last_wait_.to ||
        wait.length != last_wait_.length) {
      const auto kicks = is_short ? std::span<const Generator::Kick>() : *kicks_;
      wait_grid_ = std::make_shared<Schedule>(grid_schedule(model_, generator_, kicks, wait));
      last_wait_ = wait;
    }
    plan = complete_plan({{*wait_grid_, shot.pulse}, std::move(state)}, wait_grid_);
    plan.kicks = kicks_;
    plan.end = end;
  }
  plan.ends = {wait.from, wait.to};
  plan.values = shot.values;
  plan.by_values = shot.by_values;
  if (purpose == Purpose::kAdjoint) want_weights(plan);
  return plan;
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

void LindbladSolver::pull_back_to_values(Plan& plan) {
  if (plan.by_weights.empty()) return;
  moved_->move_to(plan.values);
  const Schedule& schedule = *plan.schedule;
  const std::size_t terms = generator_.terms().size();
  TimeSlopes by_times;
  // The weight of a steady term is a length of time, unless the generator has held its factor.
  std::vector<double> by_steady(terms);
  const std::vector<double> steady = generator_.steady_factors();
  std::vector<double> by_weights = plan.by_weights;
  for (Index piece = 0; piece < schedule.pieces(); ++piece) {
    const std::span<const double> weights = schedule.weights(piece);
    for (std::size_t k = 0; k < terms; ++k) {
      by_steady[k] += by_weights[piece * terms + k] * weights[is_adaptive() || wait_ ? 0 : k];
      by_weights[piece * terms + k] *= plan.run.coefficients.factor(k);
    }
  }
  if (is_sampled_) {
    const TimeFrame frame{model_.duration, ode_ ? model_.segments : model_.steps,
                          ode_ ? ode_->dynamics.kicks : *plan.kicks, plan.ends};
    by_times = pull_back_steps(generator_, schedule, frame, by_weights, plan.by_values);
  } else {
    const double nominal = moved_->nominal().duration;
    for (std::size_t k = 0; k < terms; ++k) {
      by_times.duration += by_steady[k] * steady[k] / nominal;
      by_steady[k] *= model_.duration / nominal;
    }
  }
  generator_.pull_back_steady(by_steady, plan.by_values);
  plan.by_times.add(by_times);
  if (wait_ || !varies_duration(moved_)) return;
  moved_->movable().duration->pull_back_number(plan.values, by_times.duration, plan.by_values);
}

LindbladSolver::Plan LindbladSolver::plan_steps(OdeSolver solver, std::span<const double> pulse,
                                                Purpose purpose) {
  return purpose == Purpose::kAdjoint ? record(std::move(solver), pulse)
                                      : solve(std::move(solver), pulse, purpose);
}

LindbladSolver::Plan LindbladSolver::plan_times(const Shot& shot, double from, double to,
                                                Purpose purpose) {
  RealJet state = layout().encode_probe(*shot.probe);
  if (takes_steps(purpose)) {
    return plan_steps(start(shot.pulse, std::move(state), from, to), shot.pulse, purpose);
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
  plan.choice.noise += solver.noise() + std::exchange(skipped_, 0);
  plan.choice.cost += solver.work();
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
  plan.choice.noise += starts.back().noise() + std::exchange(skipped_, 0);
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
    part.ends = plan.ends;
    want_weights(part);
    Trajectory* const run = &part.run;
    part.choice.stepper->differentiate({&run, 1},
                                       [&](Trajectory& end) { end.state = plan.run.state; });
    pull_back_to_values(part);
    plan.by_times.add(part.by_times);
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
  plan.choice.stepper->forward(pointers);
  double skipped = 0;
  for (std::size_t k = 0; k < states.size(); ++k) {
    states[k] = std::move(runs[k].state);
    skipped = std::max(skipped, runs[k].error.skipped);
  }
  skipped_ += skipped;
  return plan.choice.cost * static_cast<double>(states.size());
}

LindbladSolver::Plan LindbladSolver::complete_plan(Trajectory run,
                                                   std::shared_ptr<const Schedule> schedule) const {
  const StepperChoice::Choice choice = steppers_.cheapest(run);
  return {std::move(run), std::move(schedule), choice};
}

std::vector<Trajectory*> LindbladSolver::runs_for(const Stepper& stepper, std::span<Plan> plans) {
  std::vector<Trajectory*> runs;
  for (Plan& plan : plans) {
    if (plan.choice.stepper == &stepper) runs.push_back(&plan.run);
  }
  return runs;
}

void LindbladSolver::forward(std::span<Plan> plans) {
  for (const auto& stepper : steppers_.all()) {
    stepper->forward(runs_for(*stepper, plans));
  }
  for (Plan& plan : plans) {
    plan.choice.noise = plan.run.error.size * plan.choice.noise + plan.run.error.skipped;
  }
}

void LindbladSolver::differentiate(std::span<Plan> plans,
                                   const std::function<void(std::size_t)>& to_costate) {
  const auto to_costate_of = [&](const Trajectory& run) {
    const auto holds_run = [&](const Plan& plan) { return &plan.run == &run; };
    to_costate(std::ranges::find_if(plans, holds_run) - plans.begin());
  };
  for (const auto& stepper : steppers_.all()) {
    stepper->differentiate(runs_for(*stepper, plans), to_costate_of);
  }
  for (Plan& plan : plans) {
    pull_back_to_values(plan);
    differentiate_earlier(plan);
  }
  skipped_ = 0;
}

double LindbladSolver::propagate_alike(std::span<const double> pulse, double to, bool by_one_matrix,
                                       std::vector<RealJet>& states) {
  if (is_adaptive()) {
    OdeSolver solver = start(pulse, std::move(states), 0, to);
    while (!solver.is_done()) solver.advance();
    states = std::move(solver.states());
    return solver.noise() + std::exchange(skipped_, 0);
  }
  const Schedule schedule = grid_schedule(model_, generator_, *kicks_, 0, to);
  const Plan plan = complete_plan({{schedule, pulse}, {}}, nullptr);
  if (by_one_matrix) {
    apply_power(transfer_by_squaring(steppers_.terms(), plan.run), 1, states);
    return plan.choice.workload.rounding();
  }
  apply(plan.run.coefficients, states);
  return plan.choice.noise + std::exchange(skipped_, 0);
}

}  // namespace qestim::detail
