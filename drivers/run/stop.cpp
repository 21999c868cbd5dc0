#include "drivers/run/stop.hpp"

#include <algorithm>
#include <cmath>

#include "core/numerics/error.hpp"
#include "drivers/output/stop_signals.hpp"
#include "drivers/run/time_limit.hpp"

namespace qestim::detail {
namespace {

constexpr double kDefaultSecondsBetweenSaves = 60;
/// By default, so much more time goes into the work than into its checkpoints.
constexpr double kWorkPerSave = 100;

/// What is set aside for publishing the results and ending the launch.
double closing_seconds(double available) { return std::clamp(0.1 * available, 0.0, 60.0); }

}  // namespace

StopRule::StopRule(const World& world, const JobRequest& request, const Stopwatch& clock)
    : request_(request), clock_(clock) {
  if (request.time_limit && !(*request.time_limit > 0)) {
    throw InputError("the time limit must be longer than 0 seconds");
  }
  if (request.checkpoint_every && !(*request.checkpoint_every >= 0)) {
    throw InputError("the time between checkpoints cannot be less than 0 seconds");
  }
  double left = world.is_master() ? slurm_seconds_left().value_or(HUGE_VAL) : 0;
  world.broadcast(std::span(&left, 1));
  const double by_slurm = clock.seconds() + left;
  const double limit = std::min(by_slurm, request.time_limit.value_or(HUGE_VAL));
  deadline_ = limit - closing_seconds(limit);
  deadline_name_ = limit == by_slurm ? "SLURM's time limit is near" : "the time limit is near";
  start_step();
}

std::string_view StopRule::requested() {
  if (cause_.empty() && request_.catch_signals) cause_ = StopSignals::request();
  if (cause_.empty() && request_.should_stop && request_.should_stop()) cause_ = "interrupted";
  const std::string_view of_others = ask_others_ ? ask_others_() : "";
  return cause_.empty() ? of_others : cause_;
}

std::string_view StopRule::cause() {
  const double now = clock_.seconds();
  longest_step_ = std::max(longest_step_, now - step_start_);
  step_start_ = now;
  const std::string_view wanted = requested();
  if (cause_.empty() && now + 1.5 * (longest_step_ + longest_save_) >= deadline_) {
    cause_ = deadline_name_;
  }
  return cause_.empty() ? wanted : cause_;
}

void StopRule::note_save(double seconds) {
  longest_save_ = std::max(longest_save_, seconds);
  step_start_ += seconds;
}

SaveTimer::SaveTimer(std::optional<double> every)
    : every_(every), interval_(every.value_or(kDefaultSecondsBetweenSaves)) {}

void SaveTimer::note_save(double seconds) {
  interval_ = every_.value_or(std::max(kDefaultSecondsBetweenSaves, kWorkPerSave * seconds));
  since_save_ = {};
}

}  // namespace qestim::detail
