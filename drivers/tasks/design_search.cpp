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
    : world_(world),
      setup_(setup),
      request_(request),
      output_(output),
      checkpoints_(world, checkpoints_of(output)) {
  world.together([&] {
    objective_ = make_objective(request.objective);
    start_ = design_start(request, setup, state);
    if (!world.is_master()) return;
    for (const std::string& warning : start_.warnings) output.warn(warning);
  });
  if (!checkpoints_.recall("answers", [this](const Archive& archive) { keep_answers(archive); }))
    return;
  world.together([&] {
    if (!world.is_master()) return;
    (void)RankCheckpoints(World(), checkpoints_of(output))
        .recall("record", [this](const Archive& archive) { keep_record(archive); });
  });
}

double DesignSearch::own_loss_of(const Model& model, const Design& design) const {
  const StateJet state = propagate_design(*make_propagator(model, setup_.solver), design);
  return objective_->loss(state, design.povm, nullptr);
}

double DesignSearch::loss_of(const Model& model, const Design& design) const {
  return masters_number(world_, [&] { return own_loss_of(model, design); });
}

double DesignSearch::loss_of_first_guess(const Model& model) {
  if (const Answer* const answer = replay(model, 0)) return answer->loss;
  // The pause comes first, so that the caller has seen every answer that a checkpoint holds.
  if (has_new_answer_) pause();
  remember({model.duration, loss_of(model, first().design), {}, {}});
  return answers_.back().loss;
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
                                     ProgressSpan progress, bool saves_end) {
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
  const auto add_to_checkpoint = [&](const SearchResult& so_far, const SectionSink& sink) {
    underway_.searched = &problem.designs();
    underway_.so_far = &so_far;
    add_sections(sink);
  };
  SearchResult result = search(world_, problem, options, observe,
                               {checkpoints_of(output_), saves_end, add_to_checkpoint});
  underway_.so_far = nullptr;
  losses_.insert(losses_.end(), result.losses.begin(), result.losses.end());
  rewards_.insert(rewards_.end(), result.rewards.begin(), result.rewards.end());
  evaluations_ += result.evaluations;
  return result;
}

void DesignSearch::search_coarsely(const Model& model, const DesignSpace& fine,
                                   SearchOptions options, std::vector<Point> guesses,
                                   ProgressSpan progress) {
  const Index segments = first_stage_.segments;
  const auto choose_steps = [&] {
    // Under no pulse at all, terms in t could look slower than they are.
    Point point(fine.size());
    Random random(options.seed, 0, 2, kGuessStream);
    fine.draw(random, 1, guesses.front(), point);
    return static_cast<double>(coarse_steps(model, setup_.solver, fine.decode(point), segments));
  };
  if (first_stage_.steps == 0)
    first_stage_.steps = static_cast<Index>(masters_number(world_, choose_steps));
  const Model coarse_model = with_grid(model, segments, first_stage_.steps);
  const auto problem = pose(coarse_model);
  const DesignSpace& coarse = problem->designs();
  for (const Point& guess : guesses) problem->add_guess(coarse.resampled(fine, guess));
  add_own_starts(coarse_model, *problem, options);
  options.finalists = kRefinedStarts;
  if (options.episodes) *options.episodes -= *options.episodes / 2;
  const SearchResult result = run_stage(*problem, options, progress, false);

  std::erase_if(guesses, [&](const Point& guess) { return !has_fine_detail(fine, coarse, guess); });
  guesses.push_back(fine.resampled(coarse, result.best));
  for (std::size_t k = 1; k < result.finalists.size(); ++k) {
    guesses.push_back(fine.resampled(coarse, result.finalists[k].point));
  }
  first_stage_.episodes = result.episodes;
  first_stage_.end_points = std::move(guesses);
}

SearchResult DesignSearch::search_in_stages(const Model& model, DesignProblem& problem,
                                            const SearchOptions& options,
                                            std::vector<Point> guesses, ProgressSpan progress,
                                            bool only) {
  if (first_stage_.segments == 0) {
    first_stage_.segments = static_cast<Index>(masters_number(world_, [&] {
      return static_cast<double>(
          first_stage_segments(request_, model, setup_.solver, first().design));
    }));
  }
  SearchOptions last_stage = options;
  const bool starts_coarse = first_stage_.segments < model.segments;
  if (starts_coarse) {
    const double halfway = std::midpoint(progress.from, progress.to);
    if (first_stage_.end_points.empty()) {
      search_coarsely(model, problem.designs(), options, guesses, {progress.from, halfway});
    }
    guesses = first_stage_.end_points;
    progress.from = halfway;
    last_stage.population = static_cast<int>(guesses.size());
    if (options.episodes) *last_stage.episodes -= first_stage_.episodes;
    last_stage.tolerance = refining_tolerance(options.tolerance);
  }
  for (Point& guess : guesses) problem.add_guess(std::move(guess));
  if (!starts_coarse) add_own_starts(model, problem, last_stage);
  SearchResult result = run_stage(problem, last_stage, progress, only);
  first_stage_ = {};
  return result;
}

FoundDesign DesignSearch::run(const Model& model, const SearchOptions& options,
                              std::vector<Point> guesses, ProgressSpan progress, bool only) {
  const auto problem = pose(model);
  const auto decoded = [&](const Point& point) {
    Design design;
    world_.together([&] { design = problem->designs().decode(point); });
    return design;
  };
  if (const Answer* const answer = replay(model, problem->designs().size())) {
    return {answer->point, decoded(answer->point), answer->loss, answer->stop};
  }
  underway_ = {&model, &problem->designs()};
  SearchResult result =
      search_in_stages(model, *problem, options, std::move(guesses), progress, only);
  FoundDesign found{result.best, decoded(result.best), 0, std::move(result.stop)};
  found.loss = loss_of(model, found.design);
  remember({model.duration, found.loss, found.point, found.stop});
  return found;
}

std::optional<FoundDesign> DesignSearch::best_so_far() const {
  if (underway_.so_far == nullptr) return std::nullopt;
  const DesignSpace& fine = *underway_.fine;
  const bool is_coarse = underway_.searched != &fine;
  FoundDesign found{underway_.so_far->best, {}, underway_.so_far->loss, {}};
  if (is_coarse) found.point = fine.resampled(*underway_.searched, found.point);
  found.design = fine.decode(found.point);
  // The coarse model's loss is only near the design's.
  if (is_coarse) found.loss = own_loss_of(*underway_.model, found.design);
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
  std::vector<double> figures = losses_;
  std::vector<double> rewards = rewards_;
  std::int64_t evaluations = evaluations_;
  if (const SearchResult* const running = underway_.so_far) {
    figures.insert(figures.end(), running->losses.begin(), running->losses.end());
    rewards.insert(rewards.end(), running->rewards.begin(), running->rewards.end());
    evaluations += running->evaluations;
  }
  for (double& loss : figures) loss = figure(loss);
  entry["episodes"] = figures.size();
  entry["evaluations"] = evaluations;
  output_.write_csv("f.csv", as_csv_column(figures), {});
  if (!rewards.empty()) output_.write_csv("total_reward.csv", as_csv_column(rewards), {});
  history_.write(output_);
}

}  // namespace qestim::detail
