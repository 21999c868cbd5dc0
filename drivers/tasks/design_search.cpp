#include "drivers/tasks/design_search.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "core/design/coarse_model.hpp"
#include "drivers/tasks/design_plan.hpp"

namespace qestim::detail {
namespace {

/// Processors of different kinds round differently, so whatever steers the ranks is the master's.
double masters_number(const World& world, const std::function<double()>& compute) {
  double value = 0;
  world.together([&] {
    if (world.is_master()) value = compute();
  });
  world.broadcast(std::span(&value, 1));
  return value;
}

RealMatrix as_csv_column(const std::vector<double>& values) {
  return Eigen::Map<const RealVector>(values.data(), static_cast<Index>(values.size()));
}

/// Whether averaging over the coarse segments loses anything of the pulse.
bool has_fine_detail(const DesignSpace& fine, const DesignSpace& coarse, const Point& point) {
  const Point smoothed = fine.resampled(coarse, coarse.resampled(fine, point));
  const Point scale = fine.search_space().scale;
  for (std::size_t k = 0; k < point.size(); ++k) {
    if (std::abs(smoothed[k] - point[k]) > 1e-12 * scale[k]) return true;
  }
  return false;
}

/// On many segments an episode is dear, and the last digits of the objective take most of them.
double refining_tolerance(double tolerance) {
  return std::max(tolerance, std::min(100 * tolerance, 1e-7));
}

}  // namespace

DesignSearch::DesignSearch(const World& world, const Setup& setup, const DesignRequest& request,
                           const DesignState& state, TaskOutput& output)
    : world_(world), setup_(setup), request_(request), output_(output) {
  world.together([&] {
    objective_ = make_objective(request.objective);
    start_ = design_start(request, setup, state);
    if (!world.is_master()) return;
    for (const std::string& warning : start_.warnings) output.warn(warning);
  });
}

double DesignSearch::loss_of(const Model& model, const Design& design) const {
  return masters_number(world_, [&] {
    const StateJet state = propagate_design(*make_propagator(model, setup_.solver), design);
    return objective_->loss(state, design.povm, nullptr);
  });
}

std::unique_ptr<DesignProblem> DesignSearch::pose(const Model& model) const {
  std::unique_ptr<DesignProblem> problem;
  world_.together([&] {
    Design fixed = first().design;
    if (model.segments != setup_.model.segments)
      fixed.pulse = resample(fixed.pulse, model.segments);
    problem = std::make_unique<DesignProblem>(model, setup_.solver, request_.objective,
                                              start_.freedom, fixed);
  });
  return problem;
}

void DesignSearch::add_own_starts(const Model& model, DesignProblem& problem,
                                  SearchOptions& options) const {
  world_.together([&] {
    Random random(options.seed, 0, 1, kGuessStream);
    if (options.method == Method::Auto) {
      problem.add_informed_guesses(random);
      if (options.population) return;
      options.population =
          automatic_starts(request_, model, setup_.solver, problem.designs().fixed());
    } else if (options.method == Method::Ri) {
      // The iteration keeps any symmetry of its start.
      const int starts = problem.is_noise_free() ? 1 : kNoisyReverseStarts;
      for (int k = 0; k < starts; ++k) {
        Point point(problem.designs().size());
        problem.draw(random, 1, point);
        problem.add_guess(std::move(point));
      }
    }
  });
}

SearchResult DesignSearch::run_stage(DesignProblem& problem, const SearchOptions& options,
                                     ProgressSpan progress) {
  const auto observe = [&](const EpisodeReport& report) {
    output_.progress(static_cast<std::int64_t>(losses_.size()) + report.episode,
                     std::lerp(progress.from, progress.to, report.fraction_done),
                     figure(report.best_loss));
    if (!options.save_all) return;
    Design design = problem.designs().decode_varied(report.point);
    if (design.pulse.size() > 0 && design.pulse.cols() != setup_.model.segments) {
      design.pulse = resample(design.pulse, setup_.model.segments);
    }
    history_.add(design);
  };
  SearchResult result = search(world_, problem, options, observe);
  losses_.insert(losses_.end(), result.losses.begin(), result.losses.end());
  rewards_.insert(rewards_.end(), result.rewards.begin(), result.rewards.end());
  evaluations_ += result.evaluations;
  return result;
}

std::int64_t DesignSearch::search_coarsely(const Model& model, Index segments,
                                           const DesignSpace& fine, SearchOptions options,
                                           std::vector<Point>& guesses, ProgressSpan progress) {
  const double steps = masters_number(world_, [&] {
    // Under no pulse at all, terms in t could look slower than they are.
    Point point(fine.size());
    Random random(options.seed, 0, 2, kGuessStream);
    fine.draw(random, 1, guesses.front(), point);
    return static_cast<double>(coarse_steps(model, setup_.solver, fine.decode(point), segments));
  });
  const Model coarse_model = with_grid(model, segments, static_cast<Index>(steps));
  const auto problem = pose(coarse_model);
  const DesignSpace& coarse = problem->designs();
  for (const Point& guess : guesses) problem->add_guess(coarse.resampled(fine, guess));
  add_own_starts(coarse_model, *problem, options);
  options.finalists = kRefinedStarts;
  if (options.episodes) *options.episodes -= *options.episodes / 2;
  const SearchResult result = run_stage(*problem, options, progress);

  std::erase_if(guesses, [&](const Point& guess) { return !has_fine_detail(fine, coarse, guess); });
  guesses.push_back(fine.resampled(coarse, result.best));
  for (std::size_t k = 1; k < result.finalists.size(); ++k) {
    guesses.push_back(fine.resampled(coarse, result.finalists[k].point));
  }
  return result.episodes;
}

FoundDesign DesignSearch::run(const Model& model, const SearchOptions& options,
                              std::vector<Point> guesses, ProgressSpan progress) {
  const auto problem = pose(model);
  SearchOptions last_stage = options;
  const auto segments = static_cast<Index>(masters_number(world_, [&] {
    return static_cast<double>(
        first_stage_segments(request_, model, setup_.solver, first().design));
  }));
  const bool starts_coarse = segments < model.segments;
  if (starts_coarse) {
    const double halfway = std::midpoint(progress.from, progress.to);
    const std::int64_t spent = search_coarsely(model, segments, problem->designs(), options,
                                               guesses, {progress.from, halfway});
    progress.from = halfway;
    last_stage.population = static_cast<int>(guesses.size());
    if (options.episodes) *last_stage.episodes -= spent;
    last_stage.tolerance = refining_tolerance(options.tolerance);
  }
  for (Point& guess : guesses) problem->add_guess(std::move(guess));
  if (!starts_coarse) add_own_starts(model, *problem, last_stage);
  SearchResult result = run_stage(*problem, last_stage, progress);

  FoundDesign found{std::move(result.best), {}, 0, std::move(result.stop)};
  world_.together([&] { found.design = problem->designs().decode(found.point); });
  found.loss = loss_of(model, found.design);
  return found;
}

void DesignSearch::adopt(const Design& design, DesignState& state) const {
  const Freedom& freedom = start_.freedom;
  if (freedom.probe) state.design.probe = design.probe;
  if (freedom.pulse) state.design.pulse = design.pulse;
  if (freedom.measurement) state.design.povm = design.povm;
  state.probe_varied |= freedom.probe;
  state.pulse_varied |= freedom.pulse;
  state.povm_varied |= freedom.measurement;
}

void DesignSearch::write_record(Json& entry) const {
  entry["episodes"] = losses_.size();
  entry["evaluations"] = evaluations_;
  std::vector<double> figures;
  for (const double loss : losses_) figures.push_back(figure(loss));
  output_.write_csv("f.csv", as_csv_column(figures), {});
  if (!rewards_.empty()) output_.write_csv("total_reward.csv", as_csv_column(rewards_), {});
  history_.write(output_);
}

}  // namespace qestim::detail
