#include "drivers/tasks/design_summary.hpp"

#include <fmt/core.h>

#include <algorithm>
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
  const bool is_classical = request.objective.kind == ObjectiveKind::kCfim;
  const auto propagator = make_propagator(model, solver);
  const std::vector<double> now = least_deviations(is_classical, *propagator, after);
  const auto then = before ? least_deviations(is_classical, *propagator, *before) : now;
  for (std::size_t a = 0; a < now.size(); ++a) {
    entry["precision"].push_back(to_json(now[a]));
    if (before) entry["initial_precision"].push_back(to_json(then[a]));
    output.summarise(fmt::format(
        "precision of {} in one run: {}{:.5g} ({} Cramer-Rao bound on the standard deviation)",
        model.unknowns[a], before ? fmt::format("{:.5g} -> ", then[a]) : "", now[a],
        is_classical ? "classical" : "quantum"));
  }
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
  if (kind != ObjectiveKind::kQfim && kind != ObjectiveKind::kCfim) return;
  const auto limit = applicable_limit(model, solver, design, request.freedom.pulse);
  if (!limit || !(limit->value > 0) || !std::isfinite(limit->value)) return;
  entry["limit"] = {{"value", limit->value}, {"description", limit->name}};
  output.summarise(fmt::format("this is {:.1f}% of {:.6g}, {}", 100 * figure / limit->value,
                               limit->value, limit->name));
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
