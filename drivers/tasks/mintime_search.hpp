#pragma once

#include "drivers/tasks/design_search.hpp"

namespace qestim::detail {

struct TimeTrial {
  double time = 0;
  FoundDesign found;
};

/// The search for the shortest duration at which some design reaches a target. The best figure
/// need not grow with time: decay brings it down again, and a fixed measurement makes it swing.
/// So the search walks up a grid of durations, and bisects only the first step that succeeds.
class ShortestTimeSearch {
 public:
  /// `options.target_loss` is the target, and `model.duration` the longest time allowed.
  ShortestTimeSearch(DesignSearch& search, Model model, const SearchOptions& options);

  /// Nothing if the target was never reached. Collective.
  [[nodiscard]] std::optional<TimeTrial> run(int grid_points);

  /// The best success so far.
  [[nodiscard]] const std::optional<TimeTrial>& shortest() const { return shortest_; }
  /// The failure that came nearest to the target.
  [[nodiscard]] const std::optional<TimeTrial>& nearest_miss() const { return nearest_miss_; }
  /// A row per search: its duration, its figure, and 1 if that reached the target.
  [[nodiscard]] const RealMatrix& log() const { return log_; }

 private:
  void scan_first_guess();
  /// Whether a search at this duration reached the target.
  bool attempt(double time);
  void look_around_nearest_miss(double spacing);
  void bisect(double lower);
  [[nodiscard]] double latest_miss_before(double time) const;

  DesignSearch& search_;
  Model model_;
  SearchOptions options_;
  double longest_;
  int expected_trials_ = 1;

  std::optional<TimeTrial> shortest_;
  std::optional<TimeTrial> nearest_miss_;
  Point last_miss_;
  std::vector<double> missed_times_;
  RealMatrix log_;
};

/// About how many searches a grid of so many points takes.
[[nodiscard]] int expected_time_trials(int grid_points);

}  // namespace qestim::detail
