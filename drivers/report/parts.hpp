#pragma once

#include "drivers/report/plot.hpp"
#include "drivers/report/record.hpp"

// The parts of a report. Each is empty where the task has nothing of its kind.

namespace qestim::detail::report {

/// How well a task knows each wanted unknown: as a standard deviation, or where time counts as that
/// times the root of the cycle.
struct Precision {
  /// What kind of figure it is, such as "quantum Cramér–Rao bound".
  std::string measure;
  Numbers after;
  /// These three are empty, or as long as `after`.
  Numbers before = {};
  Numbers estimates = {};
  Numbers limits = {};
  /// The same: what the quantum bound allows, where `after` is that of the job's measurement.
  Numbers ideal = {};
  bool is_sensitivity = false;

  [[nodiscard]] std::string noun() const { return is_sensitivity ? "Sensitivity" : "Precision"; }
};

[[nodiscard]] Precision precision_of(const TaskRecord& task);
/// Whether it is a search with a Bayesian objective.
[[nodiscard]] bool is_design_over_prior(const TaskRecord& task);
/// That of its figures for this unknown; mostly empty.
[[nodiscard]] std::string unit_of(const TaskRecord& task, const Precision& precision,
                                  std::size_t which);
/// The keys of the bounds that count the price of measuring several unknowns at once, the tightest
/// first. Where there are any, each quantum precision holds only alone, and they are the task's
/// answer unless it has one from a measurement.
[[nodiscard]] std::vector<std::string> joint_bounds_in(const TaskRecord& task);
/// A key of the task's entry, in words.
[[nodiscard]] std::string label_of(const TaskRecord& task, const std::string& key);
/// The keys of the entry that hold one number and are results, not counts or checks.
[[nodiscard]] std::vector<std::string> figures_in(const TaskRecord& task);
/// Such as "Optimise the control".
[[nodiscard]] std::string purpose_of(const TaskRecord& task);

/// The precision of each unknown, before and after, and the distance from the limit.
[[nodiscard]] Html answer_of(const TaskRecord& task);
/// The precision before and after each task of a chain; empty unless several have one.
[[nodiscard]] Html course_of(const std::vector<TaskRecord>& chain);
/// All that the entry holds but the design.
[[nodiscard]] Html results_of(const TaskRecord& task);

[[nodiscard]] Html search_plots(const TaskRecord& task);
[[nodiscard]] Html design_plots(const TaskRecord& task);
[[nodiscard]] Html sequence_plots(const TaskRecord& task);
[[nodiscard]] Html robust_plots(const TaskRecord& task);
[[nodiscard]] Html trace_plots(const TaskRecord& task);
[[nodiscard]] Html bound_plots(const TaskRecord& task);
[[nodiscard]] Html posterior_plots(const TaskRecord& task);
[[nodiscard]] Html fit_plots(const TaskRecord& task);
[[nodiscard]] Html history_plots(const TaskRecord& task);

/// Such as "gamma = 0.1, T = 5".
[[nodiscard]] std::string point_label(const TaskRecord& task);
/// The points of a sweep that are under way, and those that have failed.
[[nodiscard]] Html open_points_of(const RunRecord& run);
/// Plots and a table of one task of the job, given its entry at each point of the sweep.
[[nodiscard]] Html sweep_of(const std::vector<TaskRecord>& points);

/// Empty for a job that was made in memory, as from Python.
[[nodiscard]] std::filesystem::path job_file_of(const RunRecord& run);
/// The command, the job as it ran, and what it ran on.
[[nodiscard]] Html recipe_of(const RunRecord& run);

/// The lower bounds on the mean square error in an entry of `bayes_bounds`, by key, as a standard
/// deviation for each unknown.
[[nodiscard]] std::vector<std::pair<std::string, Numbers>> error_bounds_in(const TaskRecord& task);

}  // namespace qestim::detail::report
