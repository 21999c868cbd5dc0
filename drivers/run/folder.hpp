#pragma once

#include "drivers/output/result_folder.hpp"
#include "drivers/run/resume.hpp"

namespace qestim::detail {

/// The master's hold on the folder of a run, with its results and its state.
class RunFolder {
 public:
  /// Starts the state, unless there is one to resume. Throws InputError. `identity` must outlive
  /// it.
  RunFolder(std::filesystem::path folder, const JobRequest& request, const JobIdentity& identity);

  [[nodiscard]] JobIdentity::Start start() const { return start_; }
  /// Whether --resume has found results, but nothing to go on from.
  [[nodiscard]] bool starts_again() const {
    return is_resumed_ && start_ == JobIdentity::Start::kAfresh && claim_->held_results();
  }
  /// What the launches before this one have taken, up to their last checkpoints.
  [[nodiscard]] double earlier_seconds() const { return earlier_seconds_; }
  /// The `usage` of those that ended; null if there is none.
  [[nodiscard]] const Json& earlier_usage() const { return earlier_usage_; }

  /// Leaves `record` in the staging folder, for a reader who cannot wait. Throws RunError.
  void show(const Json& record) const;
  /// As ResultFolder::publish, then drops the state that is of no more use. Of the staged
  /// files only `files` stay. A run that `goes_on` from the folder's results, or can be resumed,
  /// replaces them even if it has not finished.
  std::filesystem::path publish(Json& record, bool goes_on, const std::set<std::string>& files,
                                bool keeps_points);
  /// For a run that turns out to have bad input: puts back the state that was there before.
  void withdraw() const;

 private:
  void tidy_state(bool is_finished) const;

  std::filesystem::path folder_;
  const JobIdentity& identity_;
  std::optional<ResultFolder> claim_;
  JobIdentity::Start start_ = JobIdentity::Start::kAfresh;
  bool is_resumed_;
  double earlier_seconds_ = 0;
  Json earlier_usage_;
};

}  // namespace qestim::detail
