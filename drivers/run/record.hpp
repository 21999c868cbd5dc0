#pragma once

#include "drivers/plan/plan.hpp"
#include "drivers/run/checkpoints.hpp"

namespace qestim::detail {

class EarlierPoints;
class JobIdentity;
class PointSlots;

/// What the points of a run have given, on the master: the stuff of result.json, and of a sweep's
/// own checkpoint.
class RunRecord {
 public:
  /// `plan` and `run` must outlive it.
  RunRecord(const JobPlan& plan, const RunContext& run, const JobRequest& request,
            const JobIdentity& identity, const char* version);

  void add(std::size_t point, PointResult result);
  /// What a point under way has found.
  void update(std::size_t point, Findings so_far);
  void warn(std::string message) { head_["warnings"].push_back(std::move(message)); }
  /// By number; also those that have stopped or are under way.
  [[nodiscard]] const std::map<std::size_t, PointResult>& points() const { return points_; }
  [[nodiscard]] bool has_new_work() const { return has_new_work_; }
  /// Starts each message of a point.
  [[nodiscard]] std::string place_of(std::size_t point) const;
  /// The point's number and swept values.
  [[nodiscard]] Json head_of(std::size_t point) const;

  /// result.json with the status "unfinished".
  [[nodiscard]] Json assemble() const;
  [[nodiscard]] std::vector<std::string> summary() const;
  /// Stages sweep.csv and the gathered arrays, which it adds to `record`. Returns the names of all
  /// the run's files. Throws RunError.
  [[nodiscard]] std::set<std::string> stage_files(Json& record) const;

  /// Takes up the finished points of earlier launches. `notices` gets what the user must be told.
  void restore_points(const PointSlots& slots, const EarlierPoints& earlier,
                      std::vector<std::string>& notices);
  /// For a launch that ends early: adds what is left of the points that it has not reached, and
  /// returns their number.
  std::size_t carry_over(const EarlierPoints& earlier);
  /// Throws RunError.
  void save_points(const PointSlots& slots);
  /// Whether a later launch could not take all that it needs of the points from their results.
  [[nodiscard]] bool needs_saved_points() const;

 private:
  [[nodiscard]] std::optional<PointResult> saved_point(std::size_t point, std::size_t slot);

  const JobPlan& plan_;
  const RunContext& run_;
  bool keeps_journal_;
  Json head_;
  std::map<std::size_t, PointResult> points_;
  bool has_new_work_ = false;
  CheckpointSlot slot_;
};

}  // namespace qestim::detail
