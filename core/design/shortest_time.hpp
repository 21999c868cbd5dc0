#pragma once

#include "core/design/first_guesses.hpp"
#include "core/optimizers/multistart.hpp"
#include "core/optimizers/options.hpp"

namespace qestim::detail {

struct FoundDesign {
  Point point;
  Design design;
  /// Of `design`, propagated afresh under the model that it was found for.
  double loss = 0;
  std::string stop;
  Agreement agreement = {};
};

/// The share of a task's progress bar that one search fills.
struct ProgressSpan {
  double from = 0;
  double to = 1;
};

/// Searches for one design under models that differ in their duration.
class DesignSearcher {
 public:
  virtual ~DesignSearcher() = default;

  [[nodiscard]] virtual const FirstGuesses& first() const = 0;
  /// The figure that the user sees for a loss, and the other way round.
  [[nodiscard]] virtual double figure(double loss) const = 0;
  [[nodiscard]] virtual double loss_of_first_guess(const Model& model) = 0;
  [[nodiscard]] virtual FoundDesign run(const Model& model, const SearchOptions& options,
                                        std::vector<Point> guesses, ProgressSpan progress) = 0;
};

struct TimeTrial {
  double time = 0;
  FoundDesign found;
};

/// The search for the shortest duration at which some design reaches a target. The best figure
/// need not grow with time: decay brings it down again, and a fixed measurement makes it swing.
/// So the search walks up a grid of durations, and bisects only the first step that succeeds. A
/// failure may be the search's own, so the last is tried again from the success just after it.
class ShortestTimeSearch {
 public:
  /// `options.target_loss` is the target, and `model.duration` the longest time allowed.
  ShortestTimeSearch(DesignSearcher& search, Model model, const SearchOptions& options);

  /// Nothing if the target was never reached. Collective.
  [[nodiscard]] std::optional<TimeTrial> run(int grid_points);

  /// The best success so far.
  [[nodiscard]] const std::optional<TimeTrial>& shortest() const { return shortest_; }
  /// The failure that came nearest to the target.
  [[nodiscard]] const std::optional<TimeTrial>& nearest_miss() const { return nearest_miss_; }
  /// The failure just before the shortest time, on which the claim that it is the shortest rests.
  [[nodiscard]] const TimeTrial* last_failure() const;
  /// A row per search: its duration, its figure, and 1 if that reached the target.
  [[nodiscard]] const RealMatrix& log() const { return log_; }

 private:
  void scan_first_guess();
  /// Whether a search at this duration reached the target.
  bool attempt(double time);
  void end_at(double time);
  void look_around_nearest_miss(double spacing);
  void bisect(double lower);

  DesignSearcher& search_;
  Model model_;
  SearchOptions options_;
  double longest_;
  int expected_trials_ = 1;

  std::optional<TimeTrial> shortest_;
  std::optional<TimeTrial> nearest_miss_;
  Point last_miss_;
  /// Without their designs. None is at a time that has since succeeded.
  std::vector<TimeTrial> misses_;
  RealMatrix log_;
};

/// About how many searches a grid of so many points takes.
[[nodiscard]] int expected_time_trials(int grid_points);

}  // namespace qestim::detail
