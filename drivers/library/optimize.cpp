#include "drivers/library/optimize.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <exception>

#include "drivers/job/job_file.hpp"
#include "drivers/plan/memory.hpp"
#include "drivers/tasks/design/request.hpp"
#include "drivers/tasks/design/summary.hpp"
#include "parallel/search/design_search.hpp"

namespace qestim {
namespace detail {
namespace {

/// A user's objective, held to the rules that the searches rely on.
class UsersObjective final : public Objective {
 public:
  /// A search reduces exceptions to their messages, so `failure` keeps the original.
  UsersObjective(const CustomObjective& custom, std::exception_ptr& failure)
      : custom_(custom), failure_(failure) {}

  [[nodiscard]] double loss(const StateJet& state, const Detector& /*povm*/,
                            LossGradient* gradient) const override {
    try {
      const double value = checked_loss(state);
      if (gradient != nullptr) gradient->state = checked_gradient(state, value);
      return value;
    } catch (...) {
      failure_ = std::current_exception();
      // A RunError would pass for a design that cannot be evaluated.
      throw std::logic_error("the objective has failed");
    }
  }

  [[nodiscard]] bool maximises() const override { return false; }

 private:
  double checked_loss(const StateJet& state) const {
    const double value = custom_.loss(state);
    if (!(value > -HUGE_VAL)) {
      throw InputError(
          fmt::format("the objective's loss is {}; where it has no value, return "
                      "+infinity",
                      value));
    }
    if (std::isinf(value)) return value;
    lowest_ = std::min(lowest_, value);
    highest_ = std::max(highest_, value);
    // A loss that vanishes somewhere may cross zero by rounding.
    rounding_ = std::max(rounding_, 100 * state.noise);
    if (std::min(-lowest_, highest_) > rounding_ * std::max(-lowest_, highest_)) {
      throw InputError(
          fmt::format("the objective's loss has been both {} and {}; add a constant "
                      "so that it keeps one sign",
                      lowest_, highest_));
    }
    return value;
  }

  StateJet checked_gradient(const StateJet& state, double value) const {
    if (std::isinf(value)) {
      const Matrix zero = Matrix::Zero(state.rho.rows(), state.rho.cols());
      return {zero, std::vector(state.drho.size(), zero)};
    }
    StateJet gradient = custom_.gradient(state);
    if (gradient.drho.size() != state.drho.size()) {
      throw InputError(
          fmt::format("the objective's gradient has {} matrices in drho, and the "
                      "state has {}",
                      gradient.drho.size(), state.drho.size()));
    }
    conform(gradient.rho, state);
    for (Matrix& part : gradient.drho) conform(part, state);
    return gradient;
  }

  static void conform(Matrix& part, const StateJet& state) {
    if (part.rows() != state.rho.rows() || part.cols() != state.rho.cols()) {
      throw InputError(
          fmt::format("the objective's gradient has a {} x {} matrix, and the state "
                      "is {} x {}",
                      part.rows(), part.cols(), state.rho.rows(), state.rho.cols()));
    }
    if (!part.allFinite()) throw InputError("the objective's gradient is not finite");
    // Only this part acts on a density matrix, and the adjoint expects no other.
    if (!state.is_ket()) part = (0.5 * (part + part.adjoint())).eval();
  }

  const CustomObjective& custom_;
  std::exception_ptr& failure_;
  mutable double rounding_ = 1e-9;
  mutable double lowest_ = 0;
  mutable double highest_ = 0;
};

JobDesignRequest read_custom_request(Setup& setup, const CustomObjective& objective) {
  Table& table = setup.tasks.at(0);
  if (setup.tasks.size() > 1) setup.tasks[1].refuse("is one too many: optimize() runs one task");
  static_cast<void>(table.at("kind").choice({"optimize"}));
  table.allow_only(design_request_keys());
  for (const char* key : {"objective", "weight", "per_time"}) {
    if (const auto entry = table.find(key)) entry->refuse("has no effect with a custom objective");
  }
  if (!setup.nuisances.empty())
    table.refuse("has a custom objective, on which system.nuisance has no effect");
  JobDesignRequest request = read_design_request(table, setup, false);
  table.refuse_unused(design_request_context(request));
  if (request.varied.measurement) {
    table.at("vary").refuse("cannot hold 'measurement': a custom objective sees only the state");
  }
  const Method* const method = request.search.method;
  if (method->follows_diagonal || method->needs == Method::Needs::kIteration) {
    table.at("method").refuse("is for the Fisher information alone, not for a custom objective");
  }
  if (method->needs_gradient() && !objective.gradient) {
    table.refuse(
        fmt::format("has method '{}', which needs the objective's gradient; give one, or "
                    "choose 'de', 'pso', 'cmaes', 'nm' or 'ddpg'",
                    method->name));
  }
  const BackendWish& wish = setup.wish;
  if (wish.backend == BackendWish::Kind::kPetsc || wish.ranks_per_state > 1 ||
      wish.use_mfn.value_or(false)) {
    table.refuse("runs in one process with a custom objective, but [solver] asks for PETSc");
  }
  const double bytes = design_task_cost(request, setup, 1, 1).bytes;
  if (bytes > memory_per_rank(1)) {
    table.refuse(fmt::format("needs about {:.3g} GB, which is more than there is", bytes / 1e9));
  }
  return request;
}

Optimum minimise(const Setup& setup, JobDesignRequest request, const CustomObjective& objective,
                 const WarningSink& warn) {
  DesignState state;
  state.design = setup.design;
  const DesignStart start = design_start(request, setup, state);

  // Its cost is taken for that of the job's default objective, so both get the same starts.
  std::exception_ptr failure;
  ObjectiveKind custom = *request.objective.kind;
  custom.make = [&](const ObjectiveOptions&) {
    return std::make_unique<UsersObjective>(objective, failure);
  };
  request.objective.kind = &custom;
  const Model model = design_model(request, setup, state);
  DesignProblem problem(model, setup.solver, request.objective, start.varied, start.guesses.design);
  problem.set_guesses(start.guesses.points);

  const UsersObjective judge(objective, failure);
  const auto propagator = make_propagator(model, setup.solver);
  const auto assess = [&](const Design& design) {
    Optimum result{design.probe.rho, design.pulse, propagator->final_state(design)};
    result.loss = judge.loss(result.state, {}, nullptr);
    for (const NamedValue& value : request.values.at(design.values)) {
      result.values[value.name] = value.entries;
    }
    return result;
  };
  try {
    const Optimum initial = assess(start.guesses.design);
    const DesignResult result = search_design({}, problem, request.search);
    const Optimum found = assess(problem.design_at(result.best));
    const Agreement agreement = result.rounds.agreement();
    if (warn && result.failures > 0) warn(failures_in_words(result.failures, result.first_failure));
    if (warn && agreement.is_rare()) warn(lone_find_in_words(request, agreement, "the best value"));
    Optimum best = initial.loss < found.loss ? initial : found;
    best.initial_loss = initial.loss;
    return best;
  } catch (...) {
    if (failure) std::rethrow_exception(failure);
    throw;
  }
}

}  // namespace
}  // namespace detail

Optimum optimize(const std::filesystem::path& job, const CustomObjective& objective,
                 const std::vector<std::string>& changes, const WarningSink& warn) {
  if (!objective.loss) throw InputError("the objective has no loss");
  detail::reserve_blas_buffers();
  const detail::JobFile file(job, changes);
  if (!file.sweep_names().empty()) {
    throw InputError(job.string() + ": optimize() takes no [sweep]; call it for each value");
  }
  detail::Setup setup = file.setup(0, detail::memory_per_rank(1));
  const detail::JobDesignRequest request = detail::read_custom_request(setup, objective);
  return detail::minimise(setup, request, objective, warn);
}

}  // namespace qestim
