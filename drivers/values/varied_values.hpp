#pragma once

#include "core/design/design_space.hpp"
#include "core/objectives/objective.hpp"
#include "drivers/values/members.hpp"

namespace qestim::detail {

/// The entries of [values] that a task varies.
struct VariedValues {
  /// In the order of `vary`, each at its start.
  std::vector<NamedValue> named;
  /// The job's, with these as its movable values.
  formula::Definitions definitions;
  /// With the job's ensemble and the task's robust members.
  MovingJob moving;
  std::vector<std::string> warnings;

  /// The same names with other numbers, which stand in one list.
  [[nodiscard]] std::vector<NamedValue> at(std::span<const double> values) const;
  /// Such as "T" or "tau[2]", for each number.
  [[nodiscard]] std::vector<std::string> labels() const;
};

/// Takes the items of `vary` that name values, and reads `ranges` into `varied.values`. The other
/// parts of `varied` must be known.
[[nodiscard]] VariedValues read_varied_values(const std::vector<Entry>& names, Table& task,
                                              const Setup& setup, const ObjectiveOptions& objective,
                                              VariedParts& varied);

/// Adds each of `newer` to `values`, or sets it anew.
void merge_values(std::span<const NamedValue> newer, std::vector<NamedValue>& values);

}  // namespace qestim::detail
