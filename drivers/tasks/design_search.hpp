#pragma once

#include "core/design/design_problem.hpp"
#include "drivers/tasks/design_files.hpp"
#include "drivers/tasks/design_request.hpp"
#include "parallel/search.hpp"

namespace qestim::detail {

struct FoundDesign {
  Point point;
  Design design;
  /// Of `design`, propagated afresh under the model that it was found for.
  double loss = 0;
  std::string stop;
};

/// The share of a task's progress bar that one search fills.
struct ProgressSpan {
  double from = 0;
  double to = 1;
};

/// The searches of one task, and their record. Its arguments must outlive it. All but the const
/// accessors are collective, and return the same on every rank.
class DesignSearch {
 public:
  DesignSearch(const World& world, const Setup& setup, const DesignRequest& request,
               const DesignState& state, TaskOutput& output);

  [[nodiscard]] const FirstGuesses& first() const { return start_.guesses; }
  /// The figure that the user sees for a loss, and the other way round.
  [[nodiscard]] double figure(double loss) const { return objective_->maximises() ? -loss : loss; }
  [[nodiscard]] bool maximises() const { return objective_->maximises(); }

  [[nodiscard]] double loss_of(const Model& model, const Design& design) const;

  /// Searches under `model`, which may differ from the job's in its duration.
  [[nodiscard]] FoundDesign run(const Model& model, const SearchOptions& options,
                                std::vector<Point> guesses, ProgressSpan progress);

  /// Makes `design` the one that later tasks start from.
  void adopt(const Design& design, DesignState& state) const;

  /// Writes f.csv, the rewards and every design, and adds the counts to `entry`. Master only.
  void write_record(Json& entry) const;

 private:
  [[nodiscard]] std::unique_ptr<DesignProblem> pose(const Model& model) const;
  /// Replaces `guesses` by the best end points of a search on fewer segments, and returns the
  /// episodes that it took.
  std::int64_t search_coarsely(const Model& model, Index segments, const DesignSpace& fine,
                               SearchOptions options, std::vector<Point>& guesses,
                               ProgressSpan progress);
  void add_own_starts(const Model& model, DesignProblem& problem, SearchOptions& options) const;
  SearchResult run_stage(DesignProblem& problem, const SearchOptions& options,
                         ProgressSpan progress);

  const World& world_;
  const Setup& setup_;
  const DesignRequest& request_;
  TaskOutput& output_;
  std::unique_ptr<Objective> objective_;
  DesignStart start_;

  std::vector<double> losses_;
  std::vector<double> rewards_;
  std::int64_t evaluations_ = 0;
  DesignHistory history_;
};

}  // namespace qestim::detail
