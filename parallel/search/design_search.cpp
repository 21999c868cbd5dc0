#include "parallel/search/design_search.hpp"

#include <algorithm>
#include <cmath>

#include "core/design/coarse_model.hpp"
#include "core/design/first_guesses.hpp"
#include "core/design/search_plan.hpp"
#include "core/optimizers/multistart.hpp"

namespace qestim::detail {
namespace {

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

DesignRequest request_of(const DesignProblem& problem, const SearchOptions& options) {
  return {problem.designs().varied(), problem.objective(), options, {}, {}};
}

void add_own_starts(const World& world, DesignProblem& problem, SearchOptions& options) {
  world.together([&] {
    Random random(options.seed, 0, 1, kGuessStream);
    if (options.method->explores) {
      options.population = automatic_starts(request_of(problem, options), problem.model(),
                                            problem.solver(), problem.designs().fixed());
    } else if (options.method->needs == Method::Needs::kIteration && !options.is_warm) {
      // The iteration keeps any symmetry of its start.
      const int starts = problem.keeps_kets() ? 1 : kNoisyReverseStarts;
      for (int k = 0; k < starts; ++k) {
        Point point(problem.designs().size());
        problem.draw(random, 1, point);
        problem.add_guess(std::move(point));
      }
    }
  });
}

/// The stage fills the progress bar between `from` and `to`.
SearchResult run_stage(const World& world, DesignProblem& problem, const SearchOptions& options,
                       const DesignWatch& watch, double from, double to) {
  const auto observe = [&](EpisodeReport report) {
    report.fraction_done = std::lerp(from, to, report.fraction_done);
    if (watch.observe) watch.observe(report, problem.designs());
  };
  const auto add = [&](const SearchResult& so_far, const SectionSink& sink) {
    if (watch.add) watch.add(so_far, problem.designs(), sink);
  };
  // Half of the members stay unscreened: a poor first value may lead to the best optimum.
  const auto prepare = [&](int members) -> std::int64_t {
    if (options.is_warm) return 0;
    const auto room = members - static_cast<int>(problem.space().guesses.size());
    return suggest_starts(world, problem, options.seed, (room + 1) / 2);
  };
  SearchResult result = search(world, problem, options, observe,
                               {watch.store, watch.saves_end && to == 1, add, prepare});
  if (watch.end_stage) watch.end_stage(result);
  return result;
}

void search_coarsely(const World& world, const DesignProblem& whole, SearchOptions options,
                     const DesignWatch& watch, CoarseStage& stage) {
  const DesignSpace& fine = whole.designs();
  std::vector<Point> guesses = whole.space().guesses;
  const auto choose_steps = [&] {
    // Under no pulse at all, terms in t could look slower than they are.
    Point point(fine.size());
    Random random(options.seed, 0, 2, kGuessStream);
    fine.draw(random, 1, guesses.front(), point);
    return static_cast<double>(
        coarse_steps(whole.model(), whole.solver(), fine.decode(point), stage.segments));
  };
  if (stage.steps == 0) stage.steps = static_cast<Index>(masters_number(world, choose_steps));
  const Model model = whole.model().with_grid(stage.segments, stage.steps);
  std::unique_ptr<DesignProblem> problem;
  world.together([&] { problem = whole.posed_for(model); });
  const DesignSpace& coarse = problem->designs();
  for (const Point& guess : guesses) problem->add_guess(coarse.resampled(fine, guess));
  add_own_starts(world, *problem, options);
  options.finalists = kRefinedStarts;
  if (options.episodes) *options.episodes -= *options.episodes / 2;
  SearchResult result = run_stage(world, *problem, options, watch, 0, 0.5);

  std::erase_if(guesses, [&](const Point& guess) { return !has_fine_detail(fine, coarse, guess); });
  if (result.loss <= options.target_loss) result.finalists.resize(1);
  for (const ScoredPoint& end : result.finalists) {
    guesses.push_back(fine.resampled(coarse, end.point));
    stage.finalist_losses.push_back(end.loss);
  }
  stage.end_losses = result.end_losses;
  stage.episodes = result.episodes;
  stage.end_points = std::move(guesses);
}

/// The refined starts are not independent of the coarse ones. So each coarse start is taken to end
/// where the finalist does whose value it had reached, and the guesses count for themselves.
std::vector<double> carry_ends_through(const CoarseStage& stage,
                                       const std::vector<double>& refined) {
  if (stage.finalist_losses.empty() || refined.size() < stage.finalist_losses.size()) return {};
  const std::size_t guesses = refined.size() - stage.finalist_losses.size();
  std::vector<double> ends(refined.begin(), refined.begin() + std::ptrdiff_t(guesses));
  for (const double loss : stage.end_losses) {
    double end = HUGE_VAL;
    for (std::size_t k = 0; k < stage.finalist_losses.size(); ++k) {
      if (agrees(loss, stage.finalist_losses[k])) end = std::min(end, refined[guesses + k]);
    }
    ends.push_back(end);
  }
  return ends;
}

}  // namespace

SearchResult search_design(const World& world, DesignProblem& problem, const SearchOptions& options,
                           const DesignWatch& watch) {
  CoarseStage unsaved;
  CoarseStage& coarse = watch.coarse != nullptr ? *watch.coarse : unsaved;
  if (coarse.segments == 0) {
    coarse.segments = static_cast<Index>(masters_number(world, [&] {
      return static_cast<double>(first_stage_segments(request_of(problem, options), problem.model(),
                                                      problem.solver(), problem.designs().fixed()));
    }));
  }
  SearchOptions last_stage = options;
  const bool is_fine = coarse.segments < problem.model().segments;
  const bool starts_coarse = is_fine && !options.is_warm;
  if (is_fine) last_stage.tolerance = refining_tolerance(options.tolerance);
  if (options.is_warm) problem.stay_near_first_guess();
  if (starts_coarse) {
    if (coarse.end_points.empty()) search_coarsely(world, problem, options, watch, coarse);
    problem.set_guesses(coarse.end_points);
    last_stage.population = static_cast<int>(coarse.end_points.size());
    if (options.episodes) *last_stage.episodes -= coarse.episodes;
  } else {
    add_own_starts(world, problem, last_stage);
  }
  SearchResult result = run_stage(world, problem, last_stage, watch, starts_coarse ? 0.5 : 0, 1);
  if (starts_coarse) result.end_losses = carry_ends_through(coarse, result.end_losses);
  // No start was independent of the guess.
  if (options.is_warm) result.end_losses.clear();
  coarse = {};
  return result;
}

}  // namespace qestim::detail
