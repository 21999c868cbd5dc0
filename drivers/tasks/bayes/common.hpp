#pragma once

#include "core/bayes/grid_check.hpp"
#include "core/bayes/posterior.hpp"
#include "drivers/tasks/task.hpp"

// What the tasks that work on a prior have in common.

namespace qestim::detail {

/// Refuses a task whose job lacks a system, unknowns or [prior].
[[nodiscard]] const Prior& require_ranges(const Table& task, const Setup& setup);
/// The same for a task that needs the grid's points.
[[nodiscard]] const Prior& require_prior(const Table& task, const Setup& setup);
/// Refuses an observable.
void require_outcomes(const Table& task, const Setup& setup);
/// Every outcome that a laboratory may report is below this.
[[nodiscard]] Index outcome_limit(const Detector& povm);

/// The states of the job's model under the design that earlier tasks left, at any values of the
/// unknowns. `setup` must outlive the result.
[[nodiscard]] std::unique_ptr<StateFamily> make_state_family(const Setup& setup,
                                                             const DesignState& state,
                                                             Derivatives derivatives);
/// Tries the model at the ends of the grid, so that most faults show before anything runs, and
/// returns the warnings that they give.
[[nodiscard]] std::vector<std::string> try_grid_ends(const Setup& setup, Derivatives derivatives);

/// The step error of the states at a few points of the prior's grid. It matters the more, the more
/// `rounds` of outcomes the entry has.
void report_grid_step_error(const Setup& setup, const DesignState& state, Derivatives derivatives,
                            Json& entry, TaskOutput& output);
/// The worst among `others`, which are `setup` with other values.
void report_grid_step_error(const Setup& setup, std::span<const Setup* const> others,
                            const DesignState& state, Derivatives derivatives, Json& entry,
                            TaskOutput& output);
/// What earlier tasks have left of `setup`'s design, for `other`, which has other values.
[[nodiscard]] DesignState under_setup(DesignState state, const Setup& other, const Setup& setup);

/// Adds `NAME_grid_error` for each figure and the largest as `grid_error`, with a line of the
/// summary. For the master.
void report_grid_errors(const GridErrors& errors, Json& entry, TaskOutput& output);

/// Adds the estimate for each outcome, if there are any, and the `photon_tail`. For the master.
void report_estimator(const RealMatrix& estimator, const Detector& povm, Json& entry,
                      TaskOutput& output);

/// The phase, if the task's `cost` is periodic.
[[nodiscard]] std::optional<Index> read_periodic_unknown(Table& task, const Setup& setup);

/// The measurement that an earlier task left, or else the job's. The master warns of its caveat.
[[nodiscard]] Detector current_povm(const Setup& setup, const DesignState& state,
                                    const World& world, TaskOutput& output);

/// Which estimate goes into xout.csv.
enum class Estimator { kMean, kMap, kMle };

/// The keys `estimator`, `credibility` and `save_all`.
struct PosteriorOptions {
  Estimator estimator = Estimator::kMean;
  double credibility = 0.95;
  bool save_all = false;
};
[[nodiscard]] PosteriorOptions read_posterior_options(Table& task);

/// How well the model explains the outcomes.
struct ModelEvidence {
  double logarithm;
  std::optional<double> goodness_of_fit;
};

/// The figures of a posterior, and the prior's deviations. Also gives the summary's warnings and a
/// line per unknown to `output`. For the master.
[[nodiscard]] Json report_posterior(const Setup& setup, const PosteriorSummary& before,
                                    const PosteriorSummary& summary, const ModelEvidence& evidence,
                                    TaskOutput& output);

/// The standard deviation of each unknown, for `precision` and `initial_precision`.
[[nodiscard]] Json deviations_of(const PosteriorSummary& summary);

/// Gathers pout.csv and xout.csv, a row of each for every call of `record`.
class PosteriorFiles {
 public:
  /// Both must outlive it.
  PosteriorFiles(const Grid& grid, const Team& team, Estimator estimator)
      : grid_(grid), team_(team), estimator_(estimator) {}

  /// Collective.
  void record(const Posterior& posterior);
  /// A row of one file alone. Collective.
  void record_density(const Posterior& posterior);
  void record_estimate(const Posterior& posterior);
  /// With several unknowns also pout.npy, in the grid's shape. For the master.
  void write(TaskOutput& output) const;

 private:
  const Grid& grid_;
  const Team& team_;
  Estimator estimator_;
  std::vector<double> densities_;
  std::vector<double> estimates_;
};

}  // namespace qestim::detail
