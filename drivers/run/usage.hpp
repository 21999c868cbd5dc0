#pragma once

#include "drivers/formats/json.hpp"
#include "drivers/output/console.hpp"
#include "parallel/world.hpp"

namespace qestim::detail {

/// What a launch has taken of its ranks.
struct Usage {
  double cpu_seconds = 0;
  /// Of the ranks' time, the share that they did not spend waiting for each other or for work.
  double busy_share = 1;
  /// The most resident memory that any has had, in bytes.
  double peak_memory = 0;

  /// For result.json. The time adds to that in the `earlier` usage, which may be null.
  [[nodiscard]] Json after(const Json& earlier) const;
};

/// Measures one rank from its construction on.
class UsageMeter {
 public:
  UsageMeter();

  /// That of all ranks, on the master. `idle_seconds` are this rank's waits outside a World's
  /// calls. Collective.
  [[nodiscard]] Usage total(const World& world, double idle_seconds) const;

 private:
  Stopwatch clock_;
  double cpu_before_;
  double waits_before_;
};

}  // namespace qestim::detail
