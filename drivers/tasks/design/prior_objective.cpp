#include "drivers/tasks/design/prior_objective.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <map>

#include "core/numerics/products.hpp"
#include "core/objectives/bayes_loss.hpp"
#include "drivers/job/readers.hpp"
#include "drivers/tasks/bayes/common.hpp"
#include "drivers/values/prior_members.hpp"

namespace qestim::detail {
namespace {

/// What would have to follow both the grid and the search.
void check_prior_stands_still(Table& table, const Setup& setup, const JobDesignRequest& request) {
  const Entry objective = table.at("objective");
  const formula::Definitions& definitions = request.values.definitions;
  const Entry prior = setup.scope->job_with(definitions).at("prior");
  const bool is_read_by_point =
      request.objective.kind->needs_povm && setup.readout.follows_unknowns();
  for (const NamedValue& value : request.values.named) {
    if (uses_name(prior, value.name, definitions.movables)) {
      table.at("vary").refuse(fmt::format(
          "cannot hold '{}': it stands in [prior], which a design does not change", value.name));
    }
    for (const char* key : {"measurement.readout", "measurement.photons"}) {
      if (!is_read_by_point || !key_uses(setup, definitions, key, value.name)) continue;
      table.at("vary").refuse(fmt::format(
          "cannot hold '{}' with objective '{}': it stands in {}, and the readout holds an unknown",
          value.name, objective.text(), key));
    }
  }
  if (!setup.model.ensemble) return;
  Table ensemble = setup.scope->job_with(definitions).at("ensemble").table();
  for (const MemberAxis& axis : setup.model.ensemble->axes) {
    for (const Entry& weights : entries_within(ensemble.at(axis.name), {"weights"})) {
      for (const std::string& unknown : setup.model.unknowns) {
        if (!uses_name(weights, unknown)) continue;
        weights.refuse(fmt::format("holds the unknown '{}', which objective '{}' cannot follow",
                                   unknown, objective.text()));
      }
    }
  }
}

/// The numbers of the points that have weight, by their places on these axes.
std::map<Index, std::vector<Index>> slices_of(const Grid& grid, const RealVector& masses,
                                              const std::vector<std::string>& axes) {
  std::map<Index, std::vector<Index>> slices;
  for (Index point = 0; point < grid.size(); ++point) {
    Index slice = 0;
    for (Index a = 0; a < grid.unknowns(); ++a) {
      if (std::ranges::count(axes, grid.axes()[a].name) > 0)
        slice += grid.place(point, a) * grid.stride(a);
    }
    if (masses[point] != 0) slices[slice].push_back(point);
  }
  return slices;
}

void add_grid_points(const Setup& setup, const ObjectiveOptions& objective, BayesProblem& problem) {
  const Grid& grid = setup.prior->grid();
  RealVector masses =
      grid.weights(0, grid.size()).cwiseProduct(setup.prior->density(0, grid.size()));
  masses /= masses.sum();
  // Each step keeps the digits of a narrow grid far from zero.
  RealMatrix offsets = grid.points(0, grid.size()).colwise() - grid.point(grid.size() / 2);
  const RealVector mean = times(offsets, masses);
  offsets.colwise() -= mean;
  problem.covariance = times_adjoint(RealMatrix(offsets * masses.asDiagonal()), offsets);

  std::vector<std::string> in_readout;
  if (objective.kind->needs_povm && setup.readout.follows_unknowns()) {
    Table job = setup.scope->job_with(setup.scope->evaluator().definitions());
    in_readout = unknowns_in_readout(job.at("measurement").table());
  }
  const BayesCost cost(objective.weight, problem.phase);
  PriorModel& averaged = problem.averaged;
  const Index count = (masses.array() != 0).count();
  averaged.points.resize(grid.unknowns(), count);
  averaged.weights.resize(1 + cost.size(), count);
  Index column = 0;
  for (const auto& [place, points] : slices_of(grid, masses, in_readout)) {
    averaged.slices.push_back({column, std::ssize(points)});
    if (!in_readout.empty())
      problem.readouts.push_back(setup.readout.at(grid.point(points[0]), false));
    for (const Index point : points) {
      averaged.points.col(column) = grid.point(point);
      averaged.weights.col(column++) << masses[point],
          masses[point] * cost.features(offsets.col(point));
    }
  }
}

}  // namespace

void check_prior_keys(Table& table, const Setup& setup, const ObjectiveKind& kind,
                      bool is_mintime) {
  if (!kind.is_bayesian) {
    if (const auto cost = table.find("cost"))
      cost->refuse("has no effect unless the objective is 'bayes_cost' or 'bcb'");
    return;
  }
  const Entry objective = table.at("objective");
  if (is_mintime) {
    objective.refuse(fmt::format(
        "cannot be '{}' in a 'mintime' task; vary the duration in an 'optimize' task", kind.name));
  }
  if (!setup.prior) {
    objective.refuse(
        fmt::format("is '{}', which needs a [prior] with a grid for each unknown", kind.name));
  }
  if (const Index points = require_prior(table, setup).grid().size(); points > Members::kMost) {
    objective.refuse(fmt::format("is '{}', which takes a prior of at most {} points, not {}",
                                 kind.name, Members::kMost, points));
  }
  if (kind.needs_povm) require_outcomes(table, setup);
  if (const auto robust = table.find("robust")) {
    robust->refuse(fmt::format(
        "cannot go with objective '{}'; make the value a nuisance with a grid in [prior]",
        kind.name));
  }
  if (const auto per_time = table.find("per_time"); per_time && per_time->flag()) {
    per_time->refuse(fmt::format(
        "cannot go with objective '{}', which is the error after one shot and no rate", kind.name));
  }
}

void read_prior_objective(Table& table, const Setup& setup, JobDesignRequest& request) {
  check_prior_stands_still(table, setup, request);
  for (std::string& warning : try_grid_ends(setup, Derivatives::kWithout)) {
    request.warnings.push_back(std::move(warning));
  }
  BayesProblem problem{read_prior_model(table.at("vary"), setup, request.values, request.varied),
                       read_periodic_unknown(table, setup)};
  add_grid_points(setup, request.objective, problem);
  request.objective.bayes = std::make_shared<BayesProblem>(std::move(problem));
  request.shows_limit = false;
}

}  // namespace qestim::detail
