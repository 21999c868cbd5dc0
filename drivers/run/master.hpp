#pragma once

#include "drivers/run/earlier_results.hpp"
#include "drivers/run/folder.hpp"
#include "drivers/run/point_numbers.hpp"
#include "drivers/run/progress.hpp"
#include "drivers/run/record.hpp"
#include "drivers/run/usage.hpp"
#include "parallel/sweep/crew.hpp"

namespace qestim::detail {

/// The master's part in a run: it holds the folder, keeps the record, and speaks to the user.
class RunMaster final : public SweepListener {
 public:
  /// Claims the folder, and completes `run` with what it finds there. Throws InputError. All the
  /// arguments must outlive it.
  RunMaster(const JobPlan& plan, const JobRequest& request, RunContext& run, Console& console,
            const Stopwatch& clock);

  /// Has the points that no earlier launch has finished.
  [[nodiscard]] Dealer& dealer() { return *dealer_; }

  [[nodiscard]] std::string brief(std::size_t point) override;
  void hear(std::size_t point, const std::string& bytes) override;
  void receive(std::size_t point, const std::string& report, bool has_paused) override;
  std::string watch(const Dealer& dealer, bool is_free) override;

  /// Publishes the results. `stop` is why points are left, if any are. Throws InputError if the run
  /// has met bad input and done nothing else.
  [[nodiscard]] RunOutcome finish(const std::string& stop, const Usage& usage);

 private:
  [[nodiscard]] bool has_ended_early() const { return outcome_.failed || outcome_.stopped; }
  [[nodiscard]] double total_seconds() const {
    return folder_.earlier_seconds() + clock_.seconds();
  }

  void take_up_earlier_work(bool resumes);
  void tell(const std::string& notice);
  void save_points();
  /// Leaves what has been found in the staging folder, to be read meanwhile or after a kill.
  void show_snapshot();

  void fail(const std::string& cause);
  void settle_ending(const std::string& stop);
  void refuse_bad_input() const;
  [[nodiscard]] RunOutcome repeat_result();
  [[nodiscard]] bool keeps_points() const;
  [[nodiscard]] bool loses_no_result() const;
  void stamp(Json& record) const;
  void publish(Json& record, const Usage& usage);
  [[nodiscard]] std::string ending_in_words(const Json& record) const;
  void summarise_idleness(const Usage& usage);
  void name_results(const std::filesystem::path& folder, const Json& record);

  const JobPlan& plan_;
  RunContext& run_;
  Console& console_;
  const Stopwatch& clock_;
  JobIdentity identity_;
  RunRecord record_;
  RunFolder folder_;
  /// For a sweep, and for one that is resumed.
  std::optional<PointSlots> slots_;
  std::optional<EarlierPoints> earlier_;
  std::size_t restored_ = 0;
  std::optional<Dealer> dealer_;
  std::optional<RunProgress> progress_;
  SaveTimer sweep_timer_;
  bool has_unsaved_points_ = false;
  /// Why the points could not be saved, which ends the run.
  std::string fault_;
  /// Since the last snapshot.
  bool has_findings_ = false;
  double next_snapshot_;
  /// For one that a checkpoint calls for.
  double earliest_snapshot_ = 0;
  RunOutcome outcome_;
};

}  // namespace qestim::detail
