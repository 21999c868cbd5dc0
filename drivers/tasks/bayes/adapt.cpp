#include "drivers/tasks/bayes/adapt.hpp"

#include <fmt/format.h>

#include <array>
#include <cmath>

#include "core/numerics/progress.hpp"
#include "drivers/tasks/bayes/inference.hpp"

namespace qestim::detail {
namespace {

constexpr std::array<std::string_view, 3> kAdaptMethods{"fop", "mi", "variance"};

AdaptRequest read_adapt_request(Table& table, const Prior& prior, bool has_settings) {
  using enum AdaptRequest::Method;
  const Grid& grid = prior.grid();
  AdaptRequest request{has_settings ? kInformation : kFixedPoint};
  if (const auto entry = table.find("method")) {
    request.method =
        AdaptRequest::Method(entry->choice({kAdaptMethods.begin(), kAdaptMethods.end()}));
    if (request.method == kFixedPoint && has_settings)
      entry->refuse("is 'fop', which shifts the unknowns; 'settings' takes 'mi' or 'variance'");
    if (request.method == kVariance && !has_settings)
      entry->refuse("is 'variance', which needs 'settings'");
  }
  if (const auto entry = table.find("episodes")) request.episodes = entry->integer(1, kMostRounds);
  request.seed = read_task_seed(table);
  request.simulation = read_simulation(table, grid.names());
  request.posterior = read_inference_options(table, prior);
  if (!table.find("estimator")) request.posterior.estimator = Estimator::kMap;
  for (Index a = 0; request.simulation && a < grid.unknowns(); ++a) {
    const GridAxis& axis = grid.axes()[a];
    const double truth = request.simulation->truth[a];
    if (truth >= axis.from() && truth <= axis.to()) continue;
    request.warnings.push_back(
        fmt::format("the simulated {} = {} lies outside the grid", axis.name, truth));
  }
  return request;
}

}  // namespace

std::string_view AdaptRequest::method_name() const { return kAdaptMethods.at(std::size_t(method)); }

void describe_posterior(const PosteriorSummary& known, Json& fields) {
  fields["map"] = numbers_of(known.map);
  fields["mean"] = numbers_of(known.mean);
  fields["deviation"] = deviations_of(known);
}

std::vector<double> fingerprint_of_prior(const Grid& grid, const PosteriorSummary& before) {
  std::vector<double> numbers;
  for (Index a = 0; a < grid.unknowns(); ++a) {
    const GridAxis& axis = grid.axes()[a];
    const double width = axis.to() - axis.from();
    numbers.push_back(std::sqrt(before.covariance(a, a)) / width);
    for (const double x : {before.mean[a], before.intervals(a, 0), before.intervals(a, 1)}) {
      numbers.push_back((x - axis.from()) / width);
    }
  }
  return numbers;
}

std::vector<double> fingerprint_of_model(const Grid& grid, StateFamily& family,
                                         const Detector& povm) {
  const Progress aside(0, 0);
  RealMatrix points(grid.unknowns(), 3);
  points << grid.point(0), grid.ordinary_point(), grid.point(grid.size() - 1);
  if (!povm.readout().counts_photons())
    return numbers_of(outcome_probabilities(family, points, povm));
  const RealMatrix ideal = element_probabilities(family, points, povm);
  std::vector<double> numbers;
  for (Index k = 0; k < points.cols(); ++k) {
    const Readout here = povm.readout().at(points.col(k), false);
    for (const double share : here.confused(ideal.col(k))) numbers.push_back(share);
    // In standard deviations of a count.
    for (const double mean : here.numbers().photons.value.col(0))
      numbers.push_back(2 * std::sqrt(mean));
  }
  return numbers;
}

std::unique_ptr<Task> read_adapt_task(Table& table, const Setup& setup) {
  table.allow_only({"kind", "seed", "method", "episodes", "simulate", "pre_estimation",
                    "working_point", "measurement", "weight", "shifts", "estimator", "credibility",
                    "save_all", "settings", "shots", "per_time"});
  const Prior& prior = require_ranges(table, setup);
  require_outcomes(table, setup);
  const bool has_settings = table.find("settings").has_value();
  if (!has_settings && prior.sampling().particles > 0) {
    table.refuse(
        "shifts the unknowns along a grid, so with prior.particles it needs 'settings'; write the "
        "shift as an entry of [values] that the model adds to the unknown");
  }
  auto task = (has_settings ? read_setting_task : read_shift_task)(
      table, setup, read_adapt_request(table, prior, has_settings));
  for (const char* key :
       has_settings ? std::vector{"pre_estimation", "working_point", "measurement", "shifts"}
                    : std::vector{"shots", "per_time"}) {
    if (const auto entry = table.find(key))
      entry->refuse(has_settings ? "is for shifts, and cannot go with 'settings'"
                                 : "needs 'settings'");
  }
  return task;
}

}  // namespace qestim::detail
