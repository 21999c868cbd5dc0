#pragma once

#include "core/numerics/random.hpp"
#include "drivers/tasks/bayes/journal.hpp"
#include "drivers/tasks/task.hpp"

// The rounds of an adaptive experiment: announce a setting, take its outcome, put both on disk.

namespace qestim::detail {

/// Rounds key the random streams, which have 32 bits for them.
inline constexpr std::int64_t kMostRounds = 1'000'000'000;

class AdaptiveExperiment {
 public:
  virtual ~AdaptiveExperiment() = default;

  /// For the next round. Collective.
  [[nodiscard]] virtual RealVector next_setting() = 0;
  /// What the laboratory is told: the setting, and what is known so far. Collective.
  [[nodiscard]] virtual Json describe(const RealVector& setting) = 0;
  /// In a simulation, an outcome at the true values. On the master.
  [[nodiscard]] virtual int true_outcome(const RealVector& setting, Random& random) = 0;
  /// False, with nothing changed, for an outcome of probability zero. Collective.
  [[nodiscard]] virtual bool observe(const RealVector& setting, int outcome) = 0;
};

/// The place among `probabilities` that a uniform number stands for.
[[nodiscard]] int draw_outcome(const RealVector& probabilities, double uniform);

struct RoundPlan {
  std::int64_t rounds = 0;
  Index outcomes = 0;
  Index setting_size = 0;
  /// Set for a simulation; otherwise the outcomes come from the standard input.
  std::optional<std::uint64_t> seed;
  Fingerprint fingerprint;
  /// The share of the work that goes into the first round's setting, beyond what any round takes.
  double opening_share = 0;
};

/// The rounds that were made, on every rank.
struct RoundLog {
  std::vector<int> outcomes;
  std::vector<double> settings;
  /// Why there are fewer than planned.
  std::string stop;
  bool failed = false;

  /// Writes y.csv and the settings, a row a round, and adds `rounds` to `entry`. For the master.
  void report(const std::string& settings_file, Json& entry, TaskOutput& output,
              const std::vector<std::string>& header = {}) const;
  /// Returns `entry`, or throws it as TaskStopped if rounds are missing.
  [[nodiscard]] Json conclude(Json entry) const;
};

/// Replays the rounds that the task's journal holds, then makes the rest. Collective.
[[nodiscard]] RoundLog run_rounds(const World& world, AdaptiveExperiment& experiment,
                                  const RoundPlan& plan, TaskOutput& output);

struct Simulation {
  RealVector truth;
  std::uint64_t seed;
};

/// The keys `simulate`, with a value for each of `unknowns`, and `seed`. Refuses a sweep that does
/// not simulate.
[[nodiscard]] std::optional<Simulation> read_simulation(Table& task,
                                                        const std::vector<std::string>& unknowns);
[[nodiscard]] std::uint64_t read_task_seed(Table& task);

[[nodiscard]] inline std::vector<double> numbers_of(const RealMatrix& values) {
  return {values.data(), values.data() + values.size()};
}

/// `values` cut into rows.
[[nodiscard]] inline RealMatrix as_rows(std::span<const double> values, Index columns) {
  return RealMatrix::Map(values.data(), columns, std::ssize(values) / columns).transpose();
}

}  // namespace qestim::detail
