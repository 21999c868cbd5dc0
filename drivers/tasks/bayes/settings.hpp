#pragma once

#include "core/bayes/observations.hpp"
#include "drivers/tasks/bayes/outcomes.hpp"
#include "drivers/tasks/task.hpp"

namespace qestim::detail {

/// The entries of [values] that a row can set: real numbers that hold neither t nor an unknown.
[[nodiscard]] std::vector<std::string> settable_values(const Setup& setup);

/// The job as each row of a record sets it.
class RowSettings {
 public:
  /// Rows that differ in nothing, or in their duration alone.
  struct Group {
    /// At the longest of the times.
    std::shared_ptr<const Setup> setup;
    /// Rising; empty if the setup's duration is the only one.
    std::vector<double> times;
    /// The first.
    Index row;
  };
  struct Place {
    int group = 0;
    int stop = 0;

    auto operator<=>(const Place&) const = default;
  };

  /// Both must outlive it. Throws InputError, naming the row.
  RowSettings(const Setup& setup, const SettingRows& record);

  /// Gives all the groups the job's back end, which is chosen after the tasks are read.
  void take_solver() const;

  [[nodiscard]] const std::vector<Group>& groups() const { return groups_; }
  [[nodiscard]] Place place_of(Index row) const { return places_.empty() ? Place{} : places_[row]; }
  /// Those of the groups where a setting is least or greatest, at which errors are estimated.
  [[nodiscard]] const std::vector<const Setup*>& extremes() const { return extremes_; }
  /// Whether the table of the job with this dotted key uses any setting.
  [[nodiscard]] bool changes(std::string_view key) const;
  /// With those of the model at the ends of the grid.
  [[nodiscard]] const std::vector<std::string>& warnings() const { return warnings_; }
  /// The duration of a row's shot, with its overhead.
  [[nodiscard]] double cycle_of(Index row) const;
  /// The one that takes the most time.
  [[nodiscard]] const Setup& longest() const;
  /// Of all groups together.
  [[nodiscard]] double stops() const;

 private:
  [[nodiscard]] bool uses(std::string_view key, const std::string& name) const;
  void check_columns();
  void group_rows();
  /// A key of [time]; 0 if the job lacks it.
  [[nodiscard]] double time_of(Index row, std::string_view key) const;
  /// Without the settings of the duration alone, unless `with_duration`.
  [[nodiscard]] std::shared_ptr<const Setup> setup_of(Index row, bool with_duration);
  void find_extremes();
  void try_extremes();
  /// Adds the row to an InputError.
  [[nodiscard]] auto naming_row(Index row, const auto& action) const;

  const Setup& setup_;
  const SettingRows& record_;
  /// For each setting: whether it changes the duration alone, and one propagation serves all.
  std::vector<bool> is_timing_;
  std::vector<std::shared_ptr<Setup>> read_;
  std::vector<Group> groups_;
  std::vector<Place> places_;
  std::vector<const Setup*> extremes_;
  std::vector<std::string> warnings_;
};

/// The model and measurement of each group, under the design that earlier tasks left.
class RowModels {
 public:
  /// `settings` must outlive it. Throws InputError.
  RowModels(const Setup& setup, const SettingRows& record, const RowSettings& settings,
            const DesignState& state);

  /// Without tallies.
  [[nodiscard]] const std::vector<Scan>& scans() const { return scans_; }

 private:
  std::vector<std::unique_ptr<StateFamily>> families_;
  std::vector<Scan> scans_;
};

}  // namespace qestim::detail
