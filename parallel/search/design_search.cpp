#include "parallel/search/design_search.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "core/design/coarse_model.hpp"
#include "core/design/first_guesses.hpp"
#include "core/design/search_plan.hpp"
#include "parallel/machine_crew.hpp"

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

/// One call of `search_design`.
class DesignSearch {
 public:
  DesignSearch(const World& world, DesignProblem& problem, const SearchOptions& options,
               const DesignWatch& watch)
      : world_(world),
        problem_(problem),
        whole_(options),
        watch_(watch),
        guesses_(problem.space().guesses),
        coarse_(watch.coarse != nullptr ? *watch.coarse : unsaved_coarse_),
        rounds_(watch.rounds != nullptr ? *watch.rounds : unsaved_rounds_) {}

  DesignResult run();

 private:
  [[nodiscard]] bool is_endless() const { return whole_.rounds == kEndlessRounds; }
  /// Of the whole search, when so much of this round is done.
  [[nodiscard]] double fraction_at(double of_round) const;
  void tell_of_preparing(double fraction) const;
  void store_channel(const SearchOptions& options);
  /// The stage takes the round from `from` to `to`.
  SearchResult run_stage(DesignProblem& problem, const SearchOptions& options, double from,
                         double to);
  /// A stage with starts of its own, of which only the independent ones leave their end losses.
  SearchResult run_first_stage(DesignProblem& problem, SearchOptions options, double to);
  void search_coarsely(SearchOptions options, double to);
  SearchResult run_round(const SearchOptions& options);

  const World& world_;
  DesignProblem& problem_;
  const SearchOptions& whole_;
  const DesignWatch& watch_;
  std::vector<Point> guesses_;
  CoarseStage unsaved_coarse_;
  SearchRounds unsaved_rounds_;
  CoarseStage& coarse_;
  SearchRounds& rounds_;
  /// The share of the first round that went into the channel.
  double building_ = 0;
};

double DesignSearch::fraction_at(double of_round) const {
  if (is_endless()) return 0;
  const double rest = 1 - building_;
  return (building_ + rest * (static_cast<double>(rounds_.done()) + of_round)) /
         (building_ + rest * static_cast<double>(whole_.rounds));
}

// A stop must wait for the first episode, whose checkpoint holds all that a resumed search has
// behind it. But the store wants to be asked: it times the steps of the work, and serves others.
void DesignSearch::tell_of_preparing(double fraction) const {
  if (watch_.store != nullptr) static_cast<void>(watch_.store->due());
  if (world_.is_master() && watch_.prepare) watch_.prepare(fraction);
}

void DesignSearch::store_channel(const SearchOptions& options) {
  if (!problem_.may_store_channel()) return;
  // Another round is likely where there have been some.
  const std::size_t guesses = std::max(guesses_.size(), problem_.space().guesses.size());
  const double passes =
      static_cast<double>(rounds_.done() + 1) *
      channel_passes(options, problem_.designs().size(), guesses, problem_.keeps_kets());
  MachineCrew crew(world_, [&](double fraction) {
    if (rounds_.done() == 0) building_ = fraction;
    tell_of_preparing(fraction_at(0));
  });
  world_.together([&] { problem_.store_channel(passes, crew); });
}

SearchResult DesignSearch::run_stage(DesignProblem& problem, const SearchOptions& options,
                                     double from, double to) {
  const double best_before = rounds_.best_loss();
  const auto observe = [&](EpisodeReport report) {
    if (!watch_.observe) return;
    report.fraction_done = fraction_at(std::lerp(from, to, report.fraction_done));
    if (rounds_.done() == 0 || report.loss < best_before) {
      return watch_.observe(report, problem.designs());
    }
    report.loss = report.best_loss = best_before;
    report.point = rounds_.best().point;
    watch_.observe(report, problem_.designs());
  };
  const auto add = [&](const SearchResult& so_far, const SectionSink& sink) {
    if (watch_.add) watch_.add(so_far, problem.designs(), sink);
  };
  // Half of the members stay unscreened: a poor first value may lead to the best optimum.
  const auto prepare = [&](int members) -> std::int64_t {
    problem.set_suggestions({});
    if (options.is_warm) return 0;
    const int near = problem.space().centres.empty() ? 0 : near_starts(members);
    const auto room = members - near - static_cast<int>(problem.space().guesses.size());
    return suggest_starts(world_, problem, options.seed, (room + 1) / 2,
                          [&] { tell_of_preparing(fraction_at(from)); });
  };
  const bool is_last = to == 1 && rounds_.done() + 1 == whole_.rounds;
  SearchResult result = search(world_, problem, options, observe,
                               {watch_.store, watch_.saves_end && is_last, add, prepare});
  for (double& loss : result.losses) loss = std::min(loss, best_before);
  if (watch_.end_stage) watch_.end_stage(result);
  return result;
}

SearchResult DesignSearch::run_first_stage(DesignProblem& problem, SearchOptions options,
                                           double to) {
  std::vector<Point> centres = rounds_.centres();
  for (Point& centre : centres) centre = problem.designs().resampled(problem_.designs(), centre);
  problem.set_centres(std::move(centres));
  add_own_starts(world_, problem, options);
  if (to < 1) options.finalists = refined_starts(problem.model(), *options.population);
  store_channel(options);
  SearchResult result = run_stage(problem, options, 0, to);
  problem.set_centres({});
  std::vector<double>& ends = result.end_losses;
  if (options.is_warm) ends.clear();
  if (rounds_.done() > 0) {
    ends.resize(ends.size() - near_starts(static_cast<int>(ends.size())));
    // The guess has counted in the first round.
    if (!ends.empty()) ends.erase(ends.begin());
  }
  return result;
}

void DesignSearch::search_coarsely(SearchOptions options, double to) {
  const DesignSpace& fine = problem_.designs();
  std::vector<Point> guesses = problem_.space().guesses;
  const auto choose_steps = [&] {
    // Under no pulse at all, terms in t could look slower than they are.
    Point point(fine.size());
    Random random(options.seed, 0, 2, kGuessStream);
    fine.draw(random, 1, guesses.front(), point);
    return static_cast<double>(
        coarse_steps(problem_.model(), problem_.solver(), fine.decode(point), coarse_.segments));
  };
  if (coarse_.segments == problem_.model().segments) coarse_.steps = problem_.model().steps;
  if (coarse_.steps == 0) coarse_.steps = static_cast<Index>(masters_number(world_, choose_steps));
  const Model model = problem_.model().with_grid(coarse_.segments, coarse_.steps);
  std::unique_ptr<DesignProblem> problem;
  world_.together([&] { problem = problem_.posed_for(model); });
  const DesignSpace& coarse = problem->designs();
  for (const Point& guess : guesses) problem->add_guess(coarse.resampled(fine, guess));
  if (options.episodes) *options.episodes -= *options.episodes / 2;
  SearchResult result = run_first_stage(*problem, options, to);

  std::erase_if(guesses, [&](const Point& guess) {
    return rounds_.done() > 0 || !has_fine_detail(fine, coarse, guess);
  });
  if (result.loss <= options.target_loss) result.finalists.resize(1);
  for (const ScoredPoint& end : result.finalists) {
    guesses.push_back(fine.resampled(coarse, end.point));
    coarse_.finalist_losses.push_back(end.loss);
  }
  coarse_.end_losses = result.end_losses;
  coarse_.episodes = result.episodes;
  coarse_.end_points = std::move(guesses);
}

SearchResult DesignSearch::run_round(const SearchOptions& options) {
  // Later rounds need the first guess, as random starts are drawn about it.
  problem_.set_guesses(rounds_.done() == 0 ? guesses_ : std::vector<Point>{guesses_.front()});
  const DesignRequest request = request_of(problem_, options);
  const Design& fixed = problem_.designs().fixed();
  if (coarse_.segments == 0) {
    coarse_.segments = static_cast<Index>(masters_number(world_, [&] {
      return double(first_stage_segments(request, problem_.model(), problem_.solver(), fixed));
    }));
  }
  SearchOptions last_stage = options;
  const bool is_fine = has_first_stage(request, problem_.model(), coarse_.segments);
  if (is_fine) last_stage.tolerance = refining_tolerance(options.tolerance);
  if (options.is_warm) problem_.stay_near_first_guess();
  if (!is_fine || options.is_warm) return run_first_stage(problem_, last_stage, 1);

  const double share = masters_number(world_, [&] {
    return first_stage_share(request, problem_.model(), problem_.solver(), fixed, coarse_.segments,
                             world_.size());
  });
  if (coarse_.end_points.empty()) search_coarsely(options, share);
  problem_.set_guesses(coarse_.end_points);
  last_stage.population = static_cast<int>(coarse_.end_points.size());
  if (options.episodes) *last_stage.episodes -= coarse_.episodes;
  SearchResult result = run_stage(problem_, last_stage, share, 1);
  result.end_losses = carry_ends_through(coarse_, result.end_losses);
  return result;
}

DesignResult DesignSearch::run() {
  if (is_endless() && !watch_.is_out_of_time) {
    throw InputError("rounds = inf needs a run that a time limit or a signal can stop");
  }
  problem_.set_sharpness(whole_.method->needs_gradient() ? kSharpWorstCase : HUGE_VAL);
  SearchResult result;
  try {
    do {
      result = run_round(rounds_.next(whole_));
      coarse_ = {};
      rounds_.add(result, whole_);
      if (watch_.end_round) watch_.end_round();
    } while (rounds_.done() < whole_.rounds && !(rounds_.best_loss() <= whole_.target_loss));
  } catch (const Interrupted&) {
    if (!is_endless() || rounds_.done() == 0 || !watch_.is_out_of_time()) throw;
  }
  result.best = rounds_.best().point;
  result.loss = rounds_.best_loss();
  result.stop = rounds_.best_stop();
  return {std::move(result), std::exchange(rounds_, {})};
}

}  // namespace

DesignResult search_design(const World& world, DesignProblem& problem, const SearchOptions& options,
                           const DesignWatch& watch) {
  return DesignSearch(world, problem, options, watch).run();
}

}  // namespace qestim::detail
