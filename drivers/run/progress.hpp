#pragma once

#include <cmath>

#include "drivers/output/console.hpp"
#include "drivers/run/result.hpp"
#include "parallel/sweep/dealer.hpp"

namespace qestim::detail {

/// How far a point has come, as its leader tells the master.
struct PointNews {
  std::size_t task = 0;
  std::size_t task_count = 1;
  /// Negative until the task has reported, and for work without episodes.
  std::int64_t episode = -1;
  /// Of the task; NaN until it has reported.
  double fraction = NAN;
  double best = NAN;
  /// What its tasks have found, if that has changed; the last may be unfinished.
  std::optional<Findings> so_far = {};
  bool is_checkpoint = false;

  void keep(const Archive& archive);
};

/// The master's view of the points under way.
class RunProgress {
 public:
  /// `costs` must outlive it. Those that are not `pending` count as done.
  RunProgress(std::span<const PointCost> costs, std::span<const std::size_t> pending, bool is_sweep,
              bool is_resumed);

  void hear(std::size_t point, const PointNews& news);
  void finish(std::size_t point, bool has_failed);

  /// `groups` are the ranks of each point under way.
  using Groups = std::map<std::size_t, std::vector<int>>;
  void show(Console& console, const Groups& groups) const;
  /// What the `under_way` of result.json says of a point, but for its values.
  [[nodiscard]] Json describe(std::size_t point, std::size_t ranks) const;

 private:
  [[nodiscard]] PointNews news_of(std::size_t point) const;
  void show_task(Console& console) const;
  void show_sweep(Console& console, const Groups& groups) const;

  std::span<const PointCost> costs_;
  bool is_sweep_;
  bool is_resumed_;
  std::map<std::size_t, PointNews> latest_;
  std::size_t points_done_;
  std::size_t failures_ = 0;
  double all_work_ = 0;
  double work_done_ = 0;
  /// Of the sweep, or of a plain job's task: the share that earlier launches have done, and the
  /// time since then.
  double share_before_ = 0;
  Stopwatch clock_;
};

}  // namespace qestim::detail
