#include "drivers/tasks/cutoff_report.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <cmath>
#include <utility>

#include "core/operators/fock.hpp"
#include "core/operators/site_operators.hpp"
#include "drivers/entries/task_outline.hpp"
#include "drivers/job/level_trial.hpp"
#include "drivers/tasks/task_progress.hpp"

namespace qestim::detail {
namespace {

/// A drive without bounds can fill any number of levels, and each search takes longer than the
/// last.
int most_attempts(const Setup& setup) {
  const auto is_finite = [](Interval range) { return std::isfinite(range.upper - range.lower); };
  return std::ranges::all_of(setup.bounds, is_finite) ? 8 : 4;
}

std::vector<Index> boson_levels(const Space& space) {
  std::vector<Index> levels;
  for (const Site& site : space) {
    if (site.kind == Site::Kind::kBoson) levels.push_back(site.levels);
  }
  return levels;
}

bool misses_target(const Json& entry) {
  return !entry.value("reached", true) && !entry.contains("unfinished");
}

/// A search that missed its target leaves no pulse, so the strongest stands for those it tried.
Pulse strongest_pulse(const Setup& setup, Pulse pulse) {
  for (Index row = 0; row < pulse.rows(); ++row) {
    const auto [lower, upper] = setup.limits.narrowed(row, setup.bounds[row]);
    const double strongest = -lower > upper ? lower : upper;
    if (std::isfinite(strongest)) pulse.row(row).setConstant(strongest);
  }
  return pulse;
}

/// Twice the levels, for as long as that brings a missed target nearer.
Space room_for_target(Space space, const Json& entry, LevelAttempt& attempt) {
  constexpr double kNotableGain = 0.01;
  const Json objective = entry.value("nearest", Json::object()).value("objective", Json());
  const double nearest = objective.is_number() ? objective.get<double>() : 0;
  const std::optional<double> before = std::exchange(attempt.nearest_miss, nearest);
  if (before && std::abs(nearest - *before) <= kNotableGain * *before) return {};
  for (const std::size_t site : automatic_sites(space)) space[site].levels *= 2;
  return space;
}

/// Such as "boson(40) for site 1".
std::string sizes_in_words(const Space& now, const Space& better) {
  std::vector<std::string> parts;
  for (std::size_t k = 0; k < now.size(); ++k) {
    if (better[k].levels == now[k].levels) continue;
    parts.push_back(
        fmt::format("boson({}){}", better[k].levels,
                    now.size() > 1 ? fmt::format(" for site {}", number_of_site(now, k)) : ""));
  }
  return fmt::format("{}", fmt::join(parts, " and "));
}

/// The check of one task.
class CutoffCheck {
 public:
  CutoffCheck(const Setup& setup, std::size_t task, const Json& entry, const DesignState& state,
              LevelAttempt& attempt, const std::function<void()>& pause)
      : setup_(setup),
        entry_(entry),
        attempt_(attempt),
        has_own_probe_(!state.probe_varied),
        is_searched_(state.probe_varied || state.pulse_varied),
        may_grow_(!automatic_sites(setup.space).empty() && !entry.contains("unfinished") &&
                  !attempt.is_final),
        trial_(setup_, experiment_of(state), tasks_to_serve(task), !state.povm_varied, pause) {}

  CutoffReport run() {
    CutoffReport report;
    if (may_grow_ && misses_target(entry_)) {
      report.outgrown = room_for_target(setup_.space, entry_, attempt_);
      if (!report.outgrown.empty()) return report;
    }
    const LevelVerdict verdict = trial_.judge(cut_off_sites(setup_.space));
    if (may_grow_ && verdict.error > kLargeCutoffError) {
      Space enough = trial_.converge();
      if (dimension_of(enough) > setup_.model.dimension) return {{}, {}, {}, std::move(enough)};
    }
    LevelGrowth advice{setup_.space, {}};
    if (verdict.error > kLargeCutoffError) advice = trial_.suggest(verdict);
    const double error = std::max(verdict.error, error_of_probe(verdict, advice.space));
    report.fields = {{"boson_levels", boson_levels(setup_.space)}, {"cutoff_error", error}};
    report.summary.push_back(fmt::format("boson levels: {}, which leave an error of about {:.2g}",
                                         fmt::join(boson_levels(setup_.space), ", "), error));
    if (error > kLargeCutoffError) report.warnings.push_back(warning(verdict, error, advice));
    return report;
  }

 private:
  [[nodiscard]] Experiment experiment_of(const DesignState& state) const {
    Experiment experiment{std::nullopt, state.design.pulse,
                          state.duration.value_or(setup_.model.duration)};
    if (state.probe_varied) experiment.probe = state.design.probe;
    if (misses_target(entry_) && !may_grow_) {
      experiment.pulse = strongest_pulse(setup_, state.design.pulse);
    }
    experiment.pulse = as_played(setup_.model, experiment.pulse, experiment.duration);
    return experiment;
  }

  /// Levels that can still grow must also do for the tasks to come.
  [[nodiscard]] std::span<const JobNode> tasks_to_serve(std::size_t task) const {
    const std::span<const JobNode> rest = task_nodes(setup_.scope->document().root).subspan(task);
    return may_grow_ ? rest : rest.first(1);
  }

  /// For a probe that more levels leave as it is, such as one from a file. Raises `advice` to suit.
  double error_of_probe(const LevelVerdict& verdict, Space& advice) const {
    double error = 0;
    for (const std::size_t site : cut_off_sites(setup_.space)) {
      if (!has_own_probe_) break;
      const MissingTail tail =
          missing_tail(level_populations(setup_.model.probe, setup_.space, site));
      if (tail.share <= verdict.error) continue;
      error = std::max(error, tail.share);
      if (tail.share <= kLargeCutoffError) continue;
      advice[site].levels = std::max(advice[site].levels, tail.enough_levels);
    }
    return error;
  }

  [[nodiscard]] std::string warning(const LevelVerdict& verdict, double error,
                                    const LevelGrowth& advice) const {
    std::string cause = "the probe has been truncated";
    if (verdict.error > kLargeCutoffError) {
      cause = fmt::format("{} needs more levels than {}",
                          misses_target(entry_) ? "the strongest pulse" : "the experiment",
                          fmt::join(boson_levels(setup_.space), " x "));
    }
    if (verdict.point.unknowns.size() > 0) {
      cause += " at " + describe_point(setup_.model.unknowns, verdict.point.unknowns);
    }
    if (verdict.point.member) cause += " at " + verdict.point.member->description;
    // The size is for this design, and a search will make use of whatever it is given.
    return fmt::format(
        "the cut-off error is {}: {}; try {}{}{}, or write boson(levels, exact) if the mode has no "
        "more",
        error < 1 ? fmt::format("about {:.2g}", error) : "1 or more", cause,
        advice.obstacle.empty() ? "" : "at least ", sizes_in_words(setup_.space, advice.space),
        is_searched_ ? " (a new search may need more)" : "");
  }

  const Setup& setup_;
  const Json& entry_;
  LevelAttempt& attempt_;
  bool has_own_probe_;
  bool is_searched_;
  bool may_grow_;
  LevelTrial trial_;
};

}  // namespace

void CutoffReport::take_worst(CutoffReport other) {
  // An error that is not known may be any.
  const auto badness = [](const CutoffReport& report) {
    return std::pair(report.outgrown.empty() ? 0 : dimension_of(report.outgrown),
                     report.fields.empty() ? -1 : report.fields.value("cutoff_error", HUGE_VAL));
  };
  if (badness(other) > badness(*this)) *this = std::move(other);
}

bool needs_cutoff_report(const Setup& setup, std::size_t task) {
  if (std::ranges::none_of(setup.space, &Site::is_cut_off)) return false;
  const JobNode& node = task_nodes(setup.scope->document().root)[task];
  return runs_at_true_values(node) || runs_on_prior(node);
}

double cutoff_report_share(const Setup& setup, std::size_t task) {
  // It takes the state through its own levels again, and unless it stays far from their top, also
  // through a quarter more.
  constexpr double kCutoffShareOfEvaluation = 0.65;
  if (!needs_cutoff_report(setup, task)) return 0;
  const JobNode* const kind = task_nodes(setup.scope->document().root)[task].find("kind");
  return kind != nullptr && kind->text == "evaluate" ? kCutoffShareOfEvaluation : 0;
}

bool lacks_cutoff_report(const Json& entry) {
  return !entry.contains("boson_levels") &&
         (!entry.contains("unfinished") || entry.contains("objective"));
}

CutoffReport report_cutoff(const Setup& setup, std::size_t task, const Json& entry,
                           const DesignState& state, LevelAttempt& attempt, TaskOutput& output,
                           const std::function<void()>& pause) {
  const Progress whole = task_progress(World(), output);
  const Progress check(1 - cutoff_report_share(setup, task), 1);
  CutoffReport report;
  const auto give_up = [&](const std::exception& error) {
    report.fields = {{"boson_levels", boson_levels(setup.space)}};
    report.warnings = {fmt::format("the cut-off error is not known, as {}", error.what())};
  };
  try {
    report = CutoffCheck(setup, task, entry, state, attempt, pause).run();
  } catch (const InputError& error) {
    if (!automatic_sites(setup.space).empty()) throw;
    give_up(error);
  } catch (const RunError& error) {
    give_up(error);
  }
  if (report.outgrown.empty() || attempt.number + 1 < most_attempts(setup)) return report;
  LevelTrial::refuse(
      *setup.scope,
      fmt::format(
          "the cut-off error has not converged: {} searches have each outgrown their levels, "
          "last {}; narrow control.bounds, or give a number of levels",
          attempt.number + 1, fmt::join(boson_levels(setup.space), " x ")));
}

}  // namespace qestim::detail
