#pragma once

#include <span>

#include "drivers/entries/document.hpp"

// What can be told of a job's tasks before they are read, and so before they are known to be valid.

namespace qestim::detail {

/// The [task] table, or each [[task]].
[[nodiscard]] std::span<const JobNode> task_nodes(const JobNode& root);
/// Those up to the one that has `part` under a key, or as an item of that; all if none has.
[[nodiscard]] std::span<const JobNode> tasks_until(const JobNode& root, const JobNode& part);

/// Whether the task runs the system at the true values of the unknowns.
[[nodiscard]] bool runs_at_true_values(const JobNode& task);
/// Whether it runs the system all over the prior.
[[nodiscard]] bool runs_on_prior(const JobNode& task);
[[nodiscard]] bool reads_prior(const JobNode& task);
[[nodiscard]] bool varies_probe(const JobNode& task);
[[nodiscard]] bool chooses_measurement(const JobNode& task);
/// Whether it asks for a figure that depends on how long a shot takes.
[[nodiscard]] bool needs_cycle(const JobNode& task);
/// Those in its `vary` that are no part of a design, and so must be values.
[[nodiscard]] std::vector<std::string> varied_value_names(const JobNode& task);
/// Whether this item of `quantities` holds for every probe.
[[nodiscard]] bool names_limit(const JobNode& quantity);

}  // namespace qestim::detail
