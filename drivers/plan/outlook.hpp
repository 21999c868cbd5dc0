#pragma once

#include "drivers/plan/plan.hpp"

namespace qestim::detail {

/// Below this share of their time at work, most ranks count as idle.
inline constexpr double kFairBusyShare = 0.55;

/// What a plan is expected to take, and how well it uses its ranks. For the master.
class Outlook {
 public:
  /// `plan` must outlive it.
  explicit Outlook(const JobPlan& plan);

  /// What `qestim check` prints.
  [[nodiscard]] std::vector<std::string> describe(const JobRequest& request) const;
  [[nodiscard]] bool expects_idleness() const { return busy_share_ < kFairBusyShare; }
  /// Why most ranks are idle, or were, and what to change.
  [[nodiscard]] std::string cause_of_idleness() const;

 private:
  void describe_memory(const JobRequest& request, std::vector<std::string>& lines) const;

  const JobPlan& plan_;
  SweepForecast forecast_;
  /// The point that takes the longest on all the ranks that it can use.
  std::size_t longest_ = 0;
  double busy_share_ = 1;
};

[[nodiscard]] std::string per_cent_in_words(double share);

}  // namespace qestim::detail
