#pragma once

#include "drivers/plan/plan.hpp"
#include "drivers/run/checkpoints.hpp"

namespace qestim::detail {

class EarlierPoints;
class JobIdentity;
class SweepWarnings;

/// What the points of a run have given, on the master: the stuff of result.json, and of a sweep's
/// own checkpoint.
class RunRecord {
 public:
  /// `plan` and `run` must outlive it.
  RunRecord(const JobPlan& plan, const RunContext& run, const JobRequest& request,
            const JobIdentity& identity, const char* version);

  void add(std::size_t point, PointResult result) { points_[point] = std::move(result); }
  void warn(std::string message) { head_["warnings"].push_back(std::move(message)); }
  [[nodiscard]] bool has_tasks() const;
  [[nodiscard]] bool has_new_work() const;
  /// Starts each message of a point.
  [[nodiscard]] std::string place_of(std::size_t point) const;

  /// result.json with the status "unfinished". `running` is what `point` has given so far.
  [[nodiscard]] Json assemble(std::size_t point = 0, const Findings& running = {}) const;
  [[nodiscard]] std::vector<std::string> summary() const;
  [[nodiscard]] std::set<std::string> file_names() const;

  /// Takes up the finished points of a sweep's checkpoint, and returns a flag for each point: 1 if
  /// it is among them. `notices` gets what the user must be told.
  [[nodiscard]] std::string restore_points(std::vector<std::string>& notices);
  /// For a launch that ends early: adds what is left of the points that it has not reached, and
  /// returns their number.
  std::size_t carry_over(const EarlierPoints& earlier);
  /// Throws RunError.
  void save_points();
  void remove_saved_points() const { slot_.remove(); }

 private:
  void append(Json& record, std::size_t point, const Findings& findings,
              SweepWarnings& gathered) const;

  const JobPlan& plan_;
  const RunContext& run_;
  Json head_;
  std::map<std::size_t, PointResult> points_;
  CheckpointSlot slot_;
};

}  // namespace qestim::detail
