#pragma once

#include "core/design/design_problem.hpp"
#include "core/numerics/work_estimate.hpp"
#include "core/optimizers/methods.hpp"

// The effort that a search for a design is given. It follows from the model alone, never from a
// clock or the number of ranks, so that a job gives the same result wherever it runs.

namespace qestim::detail {

/// What to search for, and how.
struct DesignRequest {
  /// Without the POVM to rotate or combine, which an earlier task may yet change.
  VariedParts varied;
  ObjectiveOptions objective;
  SearchOptions search;
  /// Beyond the job's own design. Parts that a guess leaves out are empty.
  std::vector<Design> guesses;
  std::vector<std::string> warnings;
  /// Whether the result is compared with the limit, which can take longer than a small search.
  bool shows_limit = true;
};

/// How many starts `auto` takes: many where they are cheap.
[[nodiscard]] int automatic_starts(const DesignRequest& request, const Model& model,
                                   const SolverOptions& solver, const Design& design);

/// The segments of the first stage of `auto`; the model's own if there is no such stage.
[[nodiscard]] Index first_stage_segments(const DesignRequest& request, const Model& model,
                                         const SolverOptions& solver, const Design& design);
/// Whether the starts race on so many segments first, or on a softer worst case.
[[nodiscard]] bool has_first_stage(const DesignRequest& request, const Model& model,
                                   Index segments);

/// About how much of the time of both stages such a first one takes.
[[nodiscard]] double first_stage_share(const DesignRequest& request, const Model& model,
                                       const SolverOptions& solver, const Design& design,
                                       Index segments, int ranks);

/// How many points a scan of the varied values scores, to find so many starts.
[[nodiscard]] int scanned_values(const VariedParts& varied, int suggestions);

/// How many end points of a first stage of so many starts are refined at full resolution.
[[nodiscard]] int refined_starts(const Model& model, int starts);

/// About how often a round of a search over probes takes a state or a costate through the channel.
/// Episodes may be added later, so it goes by the method's own number of them.
[[nodiscard]] double channel_passes(SearchOptions options, std::size_t variables,
                                    std::size_t guesses, bool keeps_kets);

/// The random starts of the reverse iteration under noise, where it has local optima.
inline constexpr int kNoisyReverseStarts = 7;

/// The cost of `searches` such searches, one after another.
[[nodiscard]] WorkEstimate design_search_cost(const DesignRequest& request, const Model& model,
                                              const SolverOptions& solver, const Design& design,
                                              int ranks, int searches);

}  // namespace qestim::detail
