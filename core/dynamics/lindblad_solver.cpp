#include "core/dynamics/lindblad_solver.hpp"

#include <algorithm>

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

}  // namespace

LindbladSolver::LindbladSolver(const Model& model, const SolverOptions& options,
                               const Layout& state_layout)
    : model_(model), options_(options), generator_(model, state_layout) {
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
  const bool is_ode = options.method == SolverOptions::Method::kOde;
  if (!is_adaptive()) kicks_ = generator_.kicks(model.duration, model.segments);
  if (!is_adaptive() && !(is_ode && distributed_)) return;
  const auto apply = [this](const Coefficients& coefficients, std::span<RealJet> states) {
    return this->apply(coefficients, states);
  };
  ode_ = std::make_unique<Ode>(Ode{{model, generator_, options},
                                   MagnusSteps(generator_),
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
  RealJet state = layout().encode_probe(*shot.probe);
  if (purpose == Purpose::kAdjoint ? is_adaptive() : ode_ != nullptr) {
    std::vector<RealJet> states;
    states.push_back(std::move(state));
    OdeSolver solver = start(shot.pulse, std::move(states), from, to);
    return purpose == Purpose::kAdjoint ? record(std::move(solver), shot.pulse)
                                        : solve(std::move(solver), shot.pulse, purpose);
  }
  const bool whole = from == 0 && to == model_.duration;
  std::shared_ptr<const Schedule> schedule = whole ? whole_grid_ : nullptr;
  if (!schedule) {
    schedule = std::make_shared<Schedule>(grid_schedule(model_, generator_, kicks_, from, to));
    if (whole) whole_grid_ = schedule;
  }
  Plan plan = complete_plan({{*schedule, shot.pulse}, std::move(state)}, schedule);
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
    Trajectory* const run = &part.run;
    part.stepper->differentiate({&run, 1}, [&](Trajectory& end) { end.state = plan.run.state; });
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
  for (Plan& plan : plans) differentiate_earlier(plan);
}

double LindbladSolver::propagate_alike(std::span<const double> pulse, double to, bool by_one_matrix,
                                       std::vector<RealJet>& states) {
  if (is_adaptive()) {
    OdeSolver solver = start(pulse, std::move(states), 0, to);
    while (!solver.is_done()) solver.advance();
    states = std::move(solver.states());
    return solver.noise();
  }
  const Schedule schedule = grid_schedule(model_, generator_, kicks_, 0, to);
  const Plan plan = complete_plan({{schedule, pulse}, {}}, nullptr);
  if (by_one_matrix) {
    apply_power(transfer_by_squaring(terms_, plan.run), 1, states);
    return plan.workload.rounding();
  }
  apply(plan.run.coefficients, states);
  return plan.noise;
}

}  // namespace qestim::detail
