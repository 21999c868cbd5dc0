#pragma once

#include "core/optimizers/multistart.hpp"
#include "drivers/tasks/attainable.hpp"
#include "drivers/tasks/design/request.hpp"

namespace qestim::detail {

/// Such as "quantum Fisher information" or "Holevo bound".
[[nodiscard]] std::string objective_in_words(const ObjectiveOptions& objective);

/// What a design attains by the objective's own Fisher matrix, and with the job's measurement.
struct DesignPrecision {
  Attained own;
  /// Where the objective does not depend on a measurement, but the job has one.
  std::optional<Attained> measured = {};

  [[nodiscard]] const Attained& leading() const { return measured ? *measured : own; }
};

/// Before and after a search.
struct PrecisionChange {
  std::optional<DesignPrecision> before;
  DesignPrecision after;
};

/// That of `after`, and of `before` unless that is null. They also enter `entry`, as `precision`,
/// `initial_precision` and the like. `state` is as the task leaves it.
PrecisionChange record_precision(const DesignRequest& request, const Setup& setup,
                                 const Model& model, const DesignState& state, const Design* before,
                                 const Design& after, Json& entry);
/// The same keys for a search that has not ended, if they are quick to compute.
void record_precision_so_far(const DesignRequest& request, const Setup& setup, const Model& model,
                             const DesignState& state, const Design* before, const Design& after,
                             Json& entry);

/// The lines that open the summary, if time counts or the objective ignores the job's measurement.
void summarise_lead(const DesignRequest& request, const Setup& setup, const PrecisionChange& change,
                    TaskOutput& output);
/// Says where each varied value has gone. Those that lie on a limit enter `entry`, as `on_limit`.
void summarise_values(const JobDesignRequest& request, std::span<const ValueRange> ranges,
                      const Design& design, Json& entry, TaskOutput& output);
/// A summary line per wanted unknown: the least standard deviation of one run.
void summarise_precision(const DesignRequest& request, const Setup& setup,
                         const PrecisionChange& change, TaskOutput& output);

/// Warns where the figure of `design` rests on eigenvalues or probabilities that rounding blurs.
/// A search is drawn to such designs if the figure has no finite optimum.
void warn_of_rounding(const DesignRequest& request, const Model& model, const SolverOptions& solver,
                      const Design& design, TaskOutput& output);

/// A summary line on how near `design` is to the limit that no rival can pass, if there is one.
/// It also enters `entry`, as `limit`.
void summarise_limit(const DesignRequest& request, const Model& model, const SolverOptions& solver,
                     const Design& design, double figure, Json& entry, TaskOutput& output);

/// Why the best design may tell nothing, for a warning.
[[nodiscard]] std::string advice_on_no_information(const DesignRequest& request, const Model& model,
                                                   const SolverOptions& solver,
                                                   const Design& design);

/// Says how many starts reached `value`, which names the best value in words. Warns if hardly any
/// did, unless the limit in `entry` shows that there is no better.
void summarise_agreement(const DesignRequest& request, const Agreement& agreement,
                         std::string_view value, Json& entry, TaskOutput& output);

[[nodiscard]] std::string lone_find_in_words(const DesignRequest& request,
                                             const Agreement& agreement, std::string_view value);
[[nodiscard]] std::string failures_in_words(std::int64_t count, const std::string& first);

/// Adds `ensemble` and `robust`, and writes robust.csv, where the model has such members.
void report_members(const JobDesignRequest& request, const Setup& setup, const Model& model,
                    const Design& design, Json& entry, TaskOutput& output);

}  // namespace qestim::detail
