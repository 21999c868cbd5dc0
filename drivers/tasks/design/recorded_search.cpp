#include "drivers/tasks/design/recorded_search.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "core/design/moved_design.hpp"
#include "drivers/output/console.hpp"
#include "drivers/tasks/design/summary.hpp"
#include "drivers/tasks/task_progress.hpp"

namespace qestim::detail {
namespace {

RealMatrix as_csv_column(const std::vector<double>& values) {
  return Eigen::Map<const RealVector>(values.data(), static_cast<Index>(values.size()));
}

}  // namespace

RecordedSearch::RecordedSearch(const World& world, const Setup& setup,
                               const JobDesignRequest& request, const DesignState& state,
                               TaskOutput& output)
    : world_(world),
      setup_(setup),
      request_(request),
      output_(output),
      checkpoints_(world, checkpoints_of(output)) {
  world.together([&] {
    maximises_ = make_objective(request.objective)->maximises();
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

double RecordedSearch::loss_of(const Model& model, const Design& design) const {
  return masters_number(
      world_, [&] { return design_loss(model, setup_.solver, request_.objective, design); });
}

double RecordedSearch::recorded_loss(const Model& model, const Design& guess) {
  if (const Answer* const answer = replay(model, 0)) return answer->loss;
  // The pause comes first, so that the caller has seen every answer that a checkpoint holds.
  if (has_new_answer_) pause();
  try {
    remember({model.duration, loss_of(model, guess), {}, {}});
  } catch (const RunError& error) {
    throw RunError(
        std::string("the job's own design, which the search sets out from, cannot be evaluated: ") +
        error.what());
  }
  return answers_.back().loss;
}

DesignWatch RecordedSearch::watch(const SearchOptions& options, ProgressSpan progress) {
  DesignWatch watch{.store = checkpoints_of(output_),
                    .saves_end = saves_end_,
                    .coarse = &first_stage_,
                    .rounds = &rounds_};
  watch.prepare = [this, progress, clock = Stopwatch()](double fraction) {
    if (clock.seconds() < kQuietSeconds) return;
    output_.progress(losses_.empty() ? -1 : std::ssize(losses_),
                     std::lerp(progress.from, progress.to, fraction),
                     rounds_.done() > 0 ? figure(rounds_.best_loss()) : NAN);
  };
  watch.end_round = [this] {
    episodes_at_round_ = losses_.size();
    counts_at_round_ = counts_;
  };
  if (TaskCheckpoints* const store = checkpoints_of(output_)) {
    watch.is_out_of_time = [this, store] {
      return masters_number(world_, [&] { return store->end_at_time_limit(); }) != 0;
    };
  }
  watch.observe = [this, progress, save_all = options.save_all](const EpisodeReport& report,
                                                                const DesignSpace& searched) {
    output_.progress(std::ssize(losses_) + report.episode,
                     std::lerp(progress.from, progress.to, report.fraction_done),
                     figure(report.best_loss));
    if (!save_all) return;
    const DesignSpace& fine = *underway_.fine;
    history_.add(as_written(&searched == &fine
                                ? fine.decode_varied(report.point)
                                : fine.decode_varied(fine.resampled(searched, report.point)),
                            setup_.model));
  };
  watch.add = [this](const SearchResult& so_far, const DesignSpace& searched,
                     const SectionSink& sink) {
    underway_.searched = &searched;
    underway_.so_far = &so_far;
    add_sections(sink);
  };
  watch.end_stage = [this](const SearchResult& result) {
    underway_.so_far = nullptr;
    losses_.insert(losses_.end(), result.losses.begin(), result.losses.end());
    rewards_.insert(rewards_.end(), result.rewards.begin(), result.rewards.end());
    counts_.add(result);
  };
  return watch;
}

FoundDesign RecordedSearch::run(const Model& model, const SearchOptions& options,
                                std::vector<Point> guesses, ProgressSpan progress) {
  std::optional<DesignProblem> problem;
  world_.together([&] {
    problem.emplace(model, setup_.solver, request_.objective, start_.varied, first().design);
  });
  const auto decoded = [&](const Point& point) {
    Design design;
    world_.together([&] { design = problem->design_at(point); });
    return design;
  };
  if (const Answer* const answer = replay(model, problem->designs().size())) {
    return {answer->point, decoded(answer->point), answer->loss, answer->stop, answer->agreement};
  }
  underway_ = {&model, &problem->designs()};
  // What was found for another duration may take too much energy in this one.
  for (Point& guess : guesses) problem->confine(guess);
  problem->set_guesses(std::move(guesses));
  SearchOptions started = options;
  started.is_warm = start_.is_followed;
  DesignResult result = search_design(world_, *problem, started, watch(options, progress));
  // A round that the time limit has cut short does not count.
  underway_ = {};
  losses_.resize(episodes_at_round_);
  counts_ = counts_at_round_;
  last_rounds_ = std::move(result.rounds);
  FoundDesign found{result.best, decoded(result.best), 0, std::move(result.stop),
                    last_rounds_.agreement()};
  found.loss = loss_of(model, found.design);
  remember({model.duration, found.loss, found.point, found.stop, found.agreement});
  return found;
}

std::optional<FoundDesign> RecordedSearch::best_so_far() const {
  if (underway_.so_far == nullptr) return std::nullopt;
  const DesignSpace& fine = *underway_.fine;
  const bool is_coarse = underway_.searched != &fine;
  FoundDesign found{underway_.so_far->best, {}, underway_.so_far->loss, {}};
  if (is_coarse) found.point = fine.resampled(*underway_.searched, found.point);
  found.design = at_own_values(*underway_.model, fine.decode(found.point));
  // The coarse model's loss is only near the design's, and so is a smoothed worst case.
  if (is_coarse || underway_.model->robust)
    found.loss = design_loss(*underway_.model, setup_.solver, request_.objective, found.design);
  if (rounds_.done() == 0 || found.loss < rounds_.best_loss()) return found;
  const auto& [point, loss] = rounds_.best();
  return FoundDesign{point, at_own_values(*underway_.model, fine.decode(point)), loss, {}};
}

void RecordedSearch::adopt(const Design& design, DesignState& state) const {
  const VariedParts& varied = start_.varied;
  if (varied.probe) state.design.probe = design.probe;
  if (varied.pulse) state.design.pulse = design.pulse;
  if (varied.measurement) state.design.povm = design.povm;
  state.probe_varied |= varied.probe;
  state.pulse_varied |= varied.pulse;
  state.povm_varied |= varied.measurement;
  if (varied.values.empty()) return;
  merge_values(request_.values.at(design.values), state.values);
  if (request_.values.moving.movable->duration) state.duration.reset();
}

void RecordedSearch::Counts::add(const SearchResult& result) {
  evaluations += result.evaluations;
  rough_evaluations += result.rough_evaluations;
  if (failures == 0) first_failure = result.first_failure;
  failures += result.failures;
}

void RecordedSearch::summarise() const {
  if (start_.is_followed) output_.summarise("it started from the design of the point before");
  if (counts_.failures > 0)
    output_.warn(failures_in_words(counts_.failures, counts_.first_failure));
}

void RecordedSearch::write_record(Json& entry) const {
  std::vector<double> figures = losses_;
  std::vector<double> rewards = rewards_;
  Counts counts = counts_;
  if (const SearchResult* const running = underway_.so_far) {
    for (const double loss : running->losses)
      figures.push_back(std::min(loss, rounds_.best_loss()));
    rewards.insert(rewards.end(), running->rewards.begin(), running->rewards.end());
    counts.add(*running);
  }
  for (double& loss : figures) loss = figure(loss);
  if (start_.is_followed) entry["followed"] = true;
  entry["episodes"] = figures.size();
  entry["evaluations"] = counts.evaluations;
  if (counts.rough_evaluations > 0)
    entry["single_precision_evaluations"] = counts.rough_evaluations;
  if (counts.failures > 0) entry["failed_evaluations"] = counts.failures;
  output_.write_csv("f.csv", as_csv_column(figures), {});
  if (!rewards.empty()) output_.write_csv("total_reward.csv", as_csv_column(rewards), {});
  history_.write(output_);
}

}  // namespace qestim::detail
