#include "drivers/tasks/bayes/common.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <cmath>

#include "core/numerics/progress.hpp"
#include "drivers/formats/outcome_text.hpp"
#include "drivers/formats/text.hpp"
#include "drivers/job/prior.hpp"
#include "drivers/tasks/design_files.hpp"
#include "drivers/tasks/noise_report.hpp"
#include "drivers/tasks/step_report.hpp"

namespace qestim::detail {
namespace {

Json list_of(const RealVector& values) { return std::vector(values.begin(), values.end()); }

/// The grid's ends, where a model tends to be fastest, and a point inside.
RealMatrix step_trial_points(const Grid& grid) {
  const std::vector<Index> ends = grid_ends(grid);
  RealMatrix points(grid.unknowns(), std::ssize(ends) + 1);
  for (Index k = 0; k < std::ssize(ends); ++k) points.col(k) = grid.point(ends[k]);
  points.rightCols(1) = grid.ordinary_point();
  return points;
}

}  // namespace

const Prior& require_ranges(const Table& task, const Setup& setup) {
  if (!setup.has_system) task.refuse("needs a [system] with sites");
  if (!setup.prior) task.refuse("needs a [prior] with a grid for each unknown");
  return *setup.prior;
}

const Prior& require_prior(const Table& task, const Setup& setup) {
  const Prior& prior = require_ranges(task, setup);
  if (prior.sampling().has_points) return prior;
  task.refuse(
      "needs 'points' on each axis of prior.grid; particles serve only 'infer', and 'adapt' with "
      "'settings'");
}

void require_outcomes(const Table& task, const Setup& setup) {
  if (!setup.design.povm.is_observable()) return;
  task.refuse(
      "needs the chances of outcomes, which measurement.observable does not give; describe the "
      "measurement by a povm");
}

Index outcome_limit(const Detector& povm) {
  return povm.readout().counts_photons() ? kAnyOutcomeCount : povm.outcomes();
}

namespace {

Experiment experiment_of(const Setup& setup, const DesignState& state) {
  const double duration = state.duration.value_or(setup.model.duration);
  Experiment experiment{std::nullopt, as_played(setup.model, state.design.pulse, duration),
                        duration};
  if (state.probe_varied) experiment.probe = state.design.probe;
  return experiment;
}

/// The worst at the ends of the grid, and at a point inside.
void take_grid_noise(const Setup& setup, const DesignState& state, Derivatives derivatives,
                     NoiseErrors& worst) {
  const Grid& grid = setup.prior->grid();
  const Experiment experiment = experiment_of(setup, state);
  std::vector<RealVector> points{grid.ordinary_point()};
  for (const Index end : grid_ends(grid)) points.push_back(grid.point(end));
  for (const RealVector& point : points) {
    try {
      const Model model = setup_at(setup, experiment, point, derivatives).model;
      worst.take_worst(
          noise_errors(model, setup.solver, {amplitudes(experiment.pulse), &model.probe}));
    } catch (const KinkError&) {
      continue;
    }
  }
}

bool has_time_on_grid(const Setup* setup) {
  return setup->model.evolves() &&
         (setup->model.depends_on_time() ||
          std::ranges::any_of(models_at_grid_ends(*setup), &Model::depends_on_time));
}

}  // namespace

std::unique_ptr<StateFamily> make_state_family(const Setup& setup, const DesignState& state,
                                               Derivatives derivatives) {
  return make_job_family(setup, experiment_of(setup, state), derivatives);
}

std::vector<std::string> try_grid_ends(const Setup& setup, Derivatives derivatives) {
  const Grid& grid = setup.prior->grid();
  std::vector<std::string> warnings;
  for (const Index corner : grid_ends(grid)) {
    (void)setup.readout.at(grid.point(corner), false);
    for (const std::string& warning : setup_at(setup, grid.point(corner), derivatives).warnings) {
      if (std::ranges::count(setup.warnings, warning) > 0) continue;
      warnings.push_back(fmt::format("{} (at {})", warning, grid.describe(corner)));
    }
  }
  return warnings;
}

DesignState under_setup(DesignState state, const Setup& other, const Setup& setup) {
  if (&other != &setup) take_unvaried(other.design, state);
  return state;
}

void report_grid_step_error(const Setup& setup, const DesignState& state, Derivatives derivatives,
                            Json& entry, TaskOutput& output) {
  report_grid_step_error(setup, std::array{&setup}, state, derivatives, entry, output);
}

void report_grid_step_error(const Setup& setup, std::span<const Setup* const> others,
                            const DesignState& state, Derivatives derivatives, Json& entry,
                            TaskOutput& output) {
  const Progress closing(1, 1);
  std::optional<NoiseErrors> worst;
  try {
    for (const Setup* own : others) {
      if (!own->model.evolves() || !own->model.has_noise()) continue;
      take_grid_noise(*own, under_setup(state, *own, setup), derivatives,
                      worst ? *worst : worst.emplace());
    }
    if (worst) report_noise(*worst, entry, output);
  } catch (const RunError& error) {
    output.warn(fmt::format("the error of system.noise is not known, as {}", error.what()));
  }
  std::vector<const Setup*> timed;
  std::ranges::copy_if(others, std::back_inserter(timed), has_time_on_grid);
  if (timed.empty()) return;
  const auto steps_of = [](const Setup* own) { return own->model.steps; };
  const Model& finest = (*std::ranges::max_element(timed, {}, steps_of))->model;
  const RealMatrix points = step_trial_points(setup.prior->grid());
  const auto states_with = [&](Index steps, const SolverOptions& solver) {
    std::vector<StateJet> all;
    for (const Setup* own : timed) {
      Setup other = *own;
      const Index segments = own->model.segments;
      other.model.steps =
          segments * std::max<Index>(1, std::llround(double(own->model.steps) / double(segments) *
                                                     double(steps) / double(finest.steps)));
      other.solver = solver;
      std::vector<StateJet> states;
      make_state_family(other, under_setup(state, *own, setup), derivatives)
          ->evaluate(points, states);
      std::ranges::move(states, std::back_inserter(all));
    }
    return all;
  };
  std::vector<StateJet> states;
  const auto change_with = [&](Index steps, const SolverOptions& solver) {
    if (states.empty()) states = states_with(finest.steps, setup.solver);
    return relative_state_change(states, states_with(steps, solver));
  };
  report_step_error(finest, setup.solver, "the states", change_with, entry, output);
}

void report_grid_errors(const GridErrors& errors, Json& entry, TaskOutput& output) {
  entry["grid_error"] = to_json(errors.largest());
  for (const FigureError& figure : errors.figures) {
    entry[figure.name + "_grid_error"] = to_json(figure.error);
  }
  output.summarise(fmt::format("grid error: up to about {:.2g}", errors.largest()));
}

void report_estimator(const RealMatrix& estimator, const Detector& povm, Json& entry,
                      TaskOutput& output) {
  // Bright light has far more counts than belong in result.json.
  constexpr Index kMostCountsListed = 1000;
  if (povm.readout().counts_photons() && estimator.cols() > kMostCountsListed) {
    // Column-major, so its transpose as it stands.
    output.write_npy("estimator.npy", {estimator.cols(), estimator.rows()},
                     std::span(estimator.data(), estimator.size()));
    entry["estimator"] = "estimator.npy";
  } else if (estimator.size() > 0) {
    entry["estimator"] = to_json(estimator);
  }
  if (povm.readout().counts_photons()) entry["photon_tail"] = kLeastCountChance;
}

std::optional<Index> read_periodic_unknown(Table& task, const Setup& setup) {
  const std::optional<Entry> cost = task.find("cost");
  if (!cost || cost->choice({"quadratic", "periodic"}) == 0) return std::nullopt;
  const std::vector<Index> wanted =
      wanted_unknowns(std::ssize(setup.model.unknowns), setup.nuisances);
  if (wanted.size() == 1) return wanted[0];
  cost->refuse(fmt::format(
      "is 'periodic', which is for one phase, but {} unknowns are wanted; list the others in "
      "system.nuisance",
      wanted.size()));
}

Detector current_povm(const Setup& setup, const DesignState& state, const World& world,
                      TaskOutput& output) {
  Detector povm = current_detector(setup, state.design.povm);
  if (world.is_master() && !povm.caveat().empty()) output.warn(povm.caveat());
  return povm;
}

PosteriorOptions read_posterior_options(Table& task) {
  PosteriorOptions options;
  if (const auto entry = task.find("estimator")) {
    options.estimator = Estimator(entry->choice({"mean", "map", "mle"}));
  }
  if (const auto entry = task.find("credibility")) {
    options.credibility = entry->number();
    if (!(options.credibility > 0 && options.credibility < 1)) {
      entry->refuse(fmt::format("must lie between 0 and 1, not at {}", options.credibility));
    }
  }
  if (const auto entry = task.find("save_all")) options.save_all = entry->flag();
  return options;
}

Json report_posterior(const Setup& setup, const PosteriorSummary& before,
                      const PosteriorSummary& summary, const ModelEvidence& evidence,
                      TaskOutput& output) {
  for (const std::string& warning : summary.warnings) output.warn(warning);
  const Grid& grid = setup.prior->grid();
  std::vector<Index> order = wanted_unknowns(grid.unknowns(), setup.nuisances);
  order.insert(order.end(), setup.nuisances.begin(), setup.nuisances.end());
  for (const Index a : order) {
    const std::string& name = grid.axes()[a].name;
    const double error = std::sqrt(summary.covariance(a, a));
    const auto digits = [&](double value) { return to_digits_of(value, error); };
    output.summarise(
        fmt::format("{} = {} +- {}; MAP {}, MLE {}; {:.6g}% between {} and {}{}", name,
                    digits(summary.mean[a]), with_unit(digits(error), setup.unit_of(name)),
                    digits(summary.map[a]), digits(summary.mle[a]), 100 * summary.credibility,
                    digits(summary.intervals(a, 0)), digits(summary.intervals(a, 1)),
                    std::ranges::count(setup.nuisances, a) > 0 ? " (a nuisance)" : ""));
  }
  Json entry = {{"mean", list_of(summary.mean)},
                {"map", list_of(summary.map)},
                {"mle", list_of(summary.mle)},
                {"covariance", to_json(summary.covariance)},
                {"credible_intervals", to_json(summary.intervals)},
                {"credibility", summary.credibility},
                {"precision", deviations_of(summary)},
                {"initial_precision", deviations_of(before)},
                {"deviation", deviations_of(summary)},
                {"log_evidence", evidence.logarithm}};
  if (evidence.goodness_of_fit) entry["goodness_of_fit"] = *evidence.goodness_of_fit;
  return entry;
}

Json deviations_of(const PosteriorSummary& summary) {
  return list_of(summary.covariance.diagonal().cwiseSqrt());
}

void PosteriorFiles::record(const Posterior& posterior) {
  record_density(posterior);
  record_estimate(posterior);
}

void PosteriorFiles::record_estimate(const Posterior& posterior) {
  const RealVector estimate =
      estimator_ == Estimator::kMean
          ? posterior.mean(posterior.density())
          : grid_.point((estimator_ == Estimator::kMap ? posterior.map() : posterior.mle()).item);
  estimates_.insert(estimates_.end(), estimate.begin(), estimate.end());
}

void PosteriorFiles::record_density(const Posterior& posterior) {
  const RealVector density = posterior.density();
  const std::vector<double> whole = team_.collect({density.data(), std::size_t(density.size())});
  densities_.insert(densities_.end(), whole.begin(), whole.end());
}

void PosteriorFiles::write(TaskOutput& output) const {
  const Index rounds = std::ssize(densities_) / grid_.size();
  const auto rows_of = [&](const std::vector<double>& values, Index columns) {
    return RealMatrix(
        RealMatrix::Map(values.data(), columns, std::ssize(values) / columns).transpose());
  };
  output.write_csv("pout.csv", rows_of(densities_, grid_.size()), {});
  if (!estimates_.empty()) output.write_csv("xout.csv", rows_of(estimates_, grid_.unknowns()), {});
  if (grid_.unknowns() == 1) return;
  std::vector<Index> shape = grid_.shape();
  if (rounds != 1) shape.insert(shape.begin(), rounds);
  output.write_npy("pout.npy", shape, densities_);
}

}  // namespace qestim::detail
