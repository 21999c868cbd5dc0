#pragma once

#include "core/design/first_guesses.hpp"
#include "core/design/objective.hpp"
#include "core/optimizers/options.hpp"
#include "drivers/tasks/task.hpp"

namespace qestim::detail {

/// The keys that the tasks `optimize` and `mintime` share, validated.
struct DesignRequest {
  /// Without the POVM to rotate or combine, which an earlier task may yet change.
  Freedom freedom;
  ObjectiveOptions objective;
  SearchOptions search;
  /// Beyond the job's own design. Parts that a guess leaves out are empty.
  std::vector<Design> guesses;
  std::vector<std::string> warnings;
};

[[nodiscard]] std::vector<std::string_view> design_request_keys();

/// With `needs_control`, `vary` must hold the control, and does so by default.
[[nodiscard]] DesignRequest read_design_request(Table& table, const Setup& setup,
                                                bool needs_control);

/// What the keys were read for, as Table::refuse_unused wants it.
[[nodiscard]] std::string design_request_context(const DesignRequest& request);

/// A request applied to the design that the earlier tasks left.
struct DesignStart {
  Freedom freedom;
  FirstGuesses guesses;
  std::vector<std::string> warnings;
};

[[nodiscard]] DesignStart design_start(const DesignRequest& request, const Setup& setup,
                                       const DesignState& state);

}  // namespace qestim::detail
