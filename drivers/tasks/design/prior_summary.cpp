#include "drivers/tasks/design/prior_summary.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>

#include "core/bayes/bounds_error.hpp"
#include "core/numerics/progress.hpp"
#include "core/objectives/bayes_loss.hpp"
#include "drivers/formats/text.hpp"
#include "drivers/tasks/bayes/common.hpp"
#include "drivers/tasks/bayes/grid_cost.hpp"
#include "parallel/grid.hpp"

namespace qestim::detail {
namespace {

std::vector<double> root_costs(ObjectiveOptions objective, const StateJet& moments,
                               const Detector& povm) {
  std::vector<double> roots;
  for (Index a = 0; a < objective.weight.rows(); ++a) {
    objective.weight.setZero();
    objective.weight(a, a) = 1;
    roots.push_back(std::sqrt(make_objective(objective)->loss(moments, povm, nullptr)));
  }
  return roots;
}

BayesRequest as_quantity(const ObjectiveOptions& objective) {
  BayesRequest wanted;
  wanted.quantities = {
      *std::ranges::find(bayes_quantities(), objective.kind->name, &BayesQuantity::name)};
  wanted.weight = objective.weight;
  wanted.nuisances = objective.nuisances;
  wanted.phase = objective.bayes->phase;
  return wanted;
}

void warn_if_figures_differ(const ObjectiveOptions& objective, double loss, double afresh,
                            TaskOutput& output) {
  // Of the figure, and of the spread that it is a small remainder of.
  constexpr double kMostChange = 1e-4;
  constexpr double kRoundedSpread = 1e-9;
  const BayesProblem& problem = *objective.bayes;
  const double spread = BayesCost(objective.weight, problem.phase).spread(problem.covariance);
  if (std::abs(loss - afresh) <= kMostChange * loss + kRoundedSpread * spread) return;
  output.warn(fmt::format(
      "the objective is {:.7g}, but {:.7g} when the model is read anew at each point of the prior; "
      "lower solver.tolerance, or raise time.steps",
      loss, afresh));
}

}  // namespace

void report_prior_precision(const DesignRequest& request, const Setup& setup, const Model& model,
                            const Design& before, const Design& after, Json& entry,
                            TaskOutput& output) {
  const ObjectiveOptions& objective = request.objective;
  const auto propagator = make_scored_propagator(model, setup.solver, objective);
  const auto initial = root_costs(objective, propagator->final_state(before), before.povm);
  const auto found = root_costs(objective, propagator->final_state(after), after.povm);
  const RealVector widths = objective.bayes->covariance.diagonal().cwiseSqrt();
  entry["precision"] = found;
  entry["initial_precision"] = initial;
  entry["prior_deviation"] = std::vector(widths.begin(), widths.end());
  const std::vector<Index> wanted = wanted_unknowns(widths.size(), setup.nuisances);
  const bool is_alone = wanted.size() > 1 && !objective.kind->needs_povm;
  for (const Index a : wanted) {
    const std::string& name = model.unknowns[a];
    output.summarise(fmt::format(
        "precision of {}{} in one run: {:.5g} -> {} (root of the mean {}), which is {:.4g} of the "
        "prior's standard deviation",
        name, is_alone ? " alone" : "", initial[a],
        with_unit(fmt::format("{:.5g}", found[a]), setup.unit_of(name)),
        objective.bayes->phase ? "periodic cost" : "squared error", found[a] / widths[a]));
  }
}

void add_cost_of_prior_errors(const DesignRequest& request, const Setup& setup, int ranks,
                              WorkEstimate& cost) {
  const WorkEstimate own = bayes_bounds_cost(setup, as_quantity(request.objective), ranks);
  cost.seconds += own.seconds;
  cost.bytes = std::max(cost.bytes, own.bytes);
}

void report_prior_errors(const World& world, const DesignRequest& request, const Setup& setup,
                         const DesignState& state, double loss, Json& entry, TaskOutput& output) {
  const Progress closing(1, 1);
  const ObjectiveOptions& objective = request.objective;
  BayesRequest wanted = as_quantity(objective);
  std::optional<Setup> moved;
  DesignState found;
  std::unique_ptr<StateFamily> family;
  world.together([&] {
    if (!request.varied.values.empty()) {
      moved = setup.with_values(state.values);
      moved->solver = setup.solver;
    }
    const Setup& own = moved ? *moved : setup;
    found = under_setup(state, own, setup);
    if (wanted.needs_povm()) wanted.povm = current_detector(own, found.design.povm);
    family = make_state_family(own, found, Derivatives::kWithout);
  });
  const CheckedBounds checked = checked_grid_bounds(*setup.prior, *family, wanted, RankTeam(world));
  world.together([&] {
    if (!world.is_master()) return;
    for (const std::string& warning : checked.findings.warnings) output.warn(warning);
    warn_if_figures_differ(objective, loss, checked.findings.values[0](0, 0).real(), output);
    report_estimator(checked.findings.estimator, wanted.povm, entry, output);
    report_grid_errors(checked.errors, entry, output);
    report_grid_step_error(moved ? *moved : setup, found, Derivatives::kWithout, entry, output);
  });
}

}  // namespace qestim::detail
