#pragma once

#include "core/design/first_guesses.hpp"
#include "core/design/search_plan.hpp"
#include "drivers/tasks/task.hpp"
#include "drivers/values/varied_values.hpp"

namespace qestim::detail {

/// A request with the names that the job has for its varied values.
struct JobDesignRequest : DesignRequest {
  VariedValues values;
};

[[nodiscard]] std::vector<std::string_view> design_request_keys();

/// With `needs_control`, `vary` must hold the control, and does so by default.
[[nodiscard]] JobDesignRequest read_design_request(Table& table, const Setup& setup,
                                                   bool needs_control);

/// What the keys were read for, as Table::refuse_unused wants it.
[[nodiscard]] std::string design_request_context(const DesignRequest& request);

/// The model that the search runs on, after the earlier tasks.
[[nodiscard]] Model design_model(const JobDesignRequest& request, const Setup& setup,
                                 const DesignState& state);

/// A request applied to the design that the earlier tasks left.
struct DesignStart {
  VariedParts varied;
  FirstGuesses guesses;
  std::vector<std::string> warnings;
  /// What the search would set out to beat if it followed no other point of a sweep.
  Design own = {};
  /// Whether the first guess is, in all its varied parts, the design of that point.
  bool is_followed = false;
};

[[nodiscard]] DesignStart design_start(const JobDesignRequest& request, const Setup& setup,
                                       const DesignState& state);

[[nodiscard]] inline FollowedParts followed_parts_of(const DesignRequest& request) {
  return {request.varied.probe, request.varied.pulse, request.varied.measurement,
          !request.varied.values.empty()};
}

/// Of `searches` searches from the job's own design, one after another.
[[nodiscard]] WorkEstimate design_task_cost(const JobDesignRequest& request, const Setup& setup,
                                            int ranks, int searches);

}  // namespace qestim::detail
