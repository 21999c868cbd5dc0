#include "drivers/tasks/design_summary.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <limits>
#include <tuple>

#include "core/bounds/precision.hpp"
#include "core/design/design_problem.hpp"
#include "drivers/tasks/evaluate_figures.hpp"
#include "drivers/tasks/limit.hpp"

namespace qestim::detail {
namespace {

/// The roots of the diagonal of the inverse Fisher matrix.
std::vector<double> least_deviations(bool is_classical, Propagator& propagator,
                                     const Design& design) {
  const StateJet state = propagate_design(propagator, design);
  const auto unknowns = static_cast<Index>(state.drho.size());
  std::vector<double> deviations;
  for (Index a = 0; a < unknowns; ++a) {
    ObjectiveOptions options{is_classical ? ObjectiveKind::kCfim : ObjectiveKind::kQfim,
                             RealMatrix::Zero(unknowns, unknowns)};
    options.weight(a, a) = 1;
    const auto objective = make_objective(options);
    const double loss = objective->loss(state, design.povm, nullptr);
    const bool is_lost = !std::isfinite(loss) || loss == 0;
    deviations.push_back(is_lost ? std::numeric_limits<double>::infinity()
                                 : std::sqrt(objective->maximises() ? -1 / loss : loss));
  }
  return deviations;
}

/// Returns the deviations before and after.
std::array<std::vector<double>, 2> record_precision(const DesignRequest& request,
                                                    const Model& model, const SolverOptions& solver,
                                                    const Design* before, const Design& after,
                                                    Json& entry) {
  const bool is_classical = request.objective.kind == ObjectiveKind::kCfim;
  const auto propagator = make_propagator(model, solver);
  const std::vector<double> now = least_deviations(is_classical, *propagator, after);
  const auto then = before ? least_deviations(is_classical, *propagator, *before) : now;
  for (std::size_t a = 0; a < now.size(); ++a) {
    entry["precision"].push_back(to_json(now[a]));
    if (before) entry["initial_precision"].push_back(to_json(then[a]));
  }
  return {then, now};
}

/// The rivals of a measurement all see one state, whose quantum bound none of them can pass.
Limit limit_of_measurements(const Model& model, const SolverOptions& solver, const Design& design) {
  Limit limit{least_deviations(false, *make_propagator(model, solver), design),
              "the limit for any measurement of this state"};
  for (double& value : limit.values) value = 1 / (value * value);
  return limit;
}

/// Whether the loss would be another if the state's rounding error were ten times as large.
bool follows_rounding(const ObjectiveOptions& options, StateJet state, const Povm& povm) {
  const auto objective = make_objective(options);
  const double loss = objective->loss(state, povm, nullptr);
  state.noise = 10 * std::max(state.noise, kRounding);
  return !(std::abs(objective->loss(state, povm, nullptr) - loss) <= 1e-3 * std::abs(loss));
}

}  // namespace

std::string objective_in_words(ObjectiveKind kind, const Model& model) {
  const auto fisher = [&](std::string_view which) {
    return model.unknowns.size() == 1 ? fmt::format("{} Fisher information", which)
                                      : fmt::format("{} Cramer-Rao bound Tr W F^-1", which);
  };
  switch (kind) {
    case ObjectiveKind::kQfim:
      return fisher("quantum");
    case ObjectiveKind::kQfimRld:
      return fisher("RLD");
    case ObjectiveKind::kQfimLld:
      return fisher("LLD");
    case ObjectiveKind::kCfim:
      return fisher("classical");
    case ObjectiveKind::kHolevo:
      return "Holevo bound";
    case ObjectiveKind::kNagaokaHayashi:
      break;
  }
  return "Nagaoka-Hayashi bound";
}

void summarise_precision(const DesignRequest& request, const Model& model,
                         const SolverOptions& solver, const Design* before, const Design& after,
                         Json& entry, TaskOutput& output) {
  const auto [then, now] = record_precision(request, model, solver, before, after, entry);
  for (std::size_t a = 0; a < now.size(); ++a) {
    output.summarise(fmt::format(
        "precision of {} in one run: {}{:.5g} ({} Cramer-Rao bound on the standard deviation)",
        model.unknowns[a], before ? fmt::format("{:.5g} -> ", then[a]) : "", now[a],
        request.objective.kind == ObjectiveKind::kCfim ? "classical" : "quantum"));
  }
}

void record_precision_so_far(const DesignRequest& request, const Model& model,
                             const SolverOptions& solver, const Design* before, const Design& after,
                             Json& entry) {
  // A run that is told to stop may have only seconds left.
  constexpr double kQuickMultiplyAdds = 1e9;
  const Shot shot{{after.pulse.data(), static_cast<std::size_t>(after.pulse.size())}, &after.probe};
  const double work = propagation_cost(model, solver, shot, false).multiply_adds +
                      100 * std::pow(model.dimension, 3);
  if (solver.backend || work > kQuickMultiplyAdds) return;
  record_precision(request, model, solver, before, after, entry);
}

void warn_of_rounding(const DesignRequest& request, const Model& model, const SolverOptions& solver,
                      const Design& design, TaskOutput& output) {
  const ObjectiveKind kind = request.objective.kind;
  const StateJet state = propagate_design(*make_propagator(model, solver), design);
  if (kind == ObjectiveKind::kQfimRld || kind == ObjectiveKind::kQfimLld) {
    if (!follows_rounding(request.objective, state, design.povm)) return;
    output.warn(fmt::format(
        "the {} depends on eigenvalues of the state that are close to their rounding error; it "
        "may have no finite optimum",
        objective_in_words(kind, model)));
    return;
  }
  EvaluateRequest evaluation;
  evaluation.unknowns = model.unknowns;
  evaluation.weight = request.objective.weight;
  StateFigures figures(evaluation, state, design.povm);
  std::ignore = figures.of(kind == ObjectiveKind::kCfim ? Quantity::kCcrb : Quantity::kQcrb);
  for (const std::string& warning : figures.warnings()) output.warn(warning);
}

void summarise_limit(const DesignRequest& request, const Model& model, const SolverOptions& solver,
                     const Design& design, double figure, Json& entry, TaskOutput& output) {
  const ObjectiveKind kind = request.objective.kind;
  if (kind == ObjectiveKind::kQfimRld || kind == ObjectiveKind::kQfimLld) return;
  const Freedom& freedom = request.freedom;
  const std::optional<Limit> limit = freedom.probe || freedom.pulse
                                         ? applicable_limit(model, solver, design, freedom.pulse)
                                         : limit_of_measurements(model, solver, design);
  if (!limit || !std::ranges::all_of(limit->values, [](double value) { return value > 0; })) return;
  std::vector<double> deviations;
  for (const double value : limit->values) deviations.push_back(1 / std::sqrt(value));
  entry["limit"] = {{"precision", deviations}, {"description", limit->name}};
  if (deviations.size() > 1) {
    output.summarise(fmt::format("{}: {:.3g}", limit->name, fmt::join(deviations, ", ")));
    return;
  }
  const double most = limit->values.front();
  entry["limit"]["value"] = most;
  output.summarise(
      fmt::format("this is {:.1f}% of {:.4g}, {}", 100 * figure / most, most, limit->name));
}

std::string advice_on_no_information(const DesignRequest& request, const Model& model,
                                     const Design& design) {
  const ObjectiveKind kind = request.objective.kind;
  if (kind == ObjectiveKind::kCfim && design.povm.size() <= model.unknowns.size()) {
    return fmt::format("{} unknowns need a measurement with more than {} outcomes",
                       model.unknowns.size(), design.povm.size());
  }
  if (kind == ObjectiveKind::kQfimRld || kind == ObjectiveKind::kQfimLld) {
    return "this figure exists only where the state's derivatives lie within its support";
  }
  const Method method = request.search.method;
  if (method != Method::Auto && needs_gradient(method)) {
    return "there is no gradient to follow from such a first guess; try another, or method 'auto'";
  }
  return "check that each unknown changes the state, and in a way of its own";
}

}  // namespace qestim::detail
