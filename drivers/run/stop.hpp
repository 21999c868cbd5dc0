#pragma once

#include "drivers/run/runner.hpp"

namespace qestim::detail {

/// Tells one rank when the run must stop: on a signal, at the caller's wish, or because another
/// step of work would come too near the end of its time.
class StopRule {
 public:
  /// The time limit counts from the start of `clock`. Collective.
  StopRule(const World& world, const JobRequest& request, const Stopwatch& clock);

  /// Such as "signal USR1"; empty while the run may go on. Once given, it stays. The time between
  /// two calls counts as a step of work. Cheap.
  [[nodiscard]] std::string_view cause();
  /// The same without the time limit, for a rank whose waits are no measure of the work.
  [[nodiscard]] std::string_view requested();
  [[nodiscard]] bool is_out_of_time() { return requested() == deadline_name_; }
  /// `ask` is called with each question. Its causes, those of other ranks, need not stay.
  void listen_to(std::function<std::string_view()> ask) { ask_others_ = std::move(ask); }
  /// Starts a step without counting the wait before it.
  void start_step() { step_start_ = clock_.seconds(); }
  /// Calls of `cause` by `work` do not end the present step.
  template <class Work>
  void within_step(const Work& work) {
    const double start = step_start_;
    work();
    step_start_ = start;
  }
  /// A checkpoint took so long; the last one will need as much.
  void note_save(double seconds);

 private:
  const JobRequest& request_;
  Stopwatch clock_;
  double deadline_;
  std::string_view deadline_name_;
  double step_start_ = 0;
  double longest_step_ = 0;
  double longest_save_ = 0;
  std::string_view cause_;
  std::function<std::string_view()> ask_others_;
};

/// Tells when the next periodic checkpoint is due.
class SaveTimer {
 public:
  explicit SaveTimer(std::optional<double> every);

  [[nodiscard]] bool is_due() const { return since_save_.seconds() >= interval_; }
  /// A checkpoint is complete, and took so long.
  void note_save(double seconds);

 private:
  std::optional<double> every_;
  double interval_;
  Stopwatch since_save_;
};

}  // namespace qestim::detail
