#pragma once

#include "core/design/design_problem.hpp"
#include "drivers/tasks/design_files.hpp"
#include "drivers/tasks/design_request.hpp"
#include "drivers/tasks/task_checkpoints.hpp"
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

/// The searches of one task, and their record. A resumed task asks the same questions again, and
/// gets the saved answers to those that it had asked before. Its arguments must outlive it. All but
/// the const accessors are collective, and return the same on every rank.
class DesignSearch {
 public:
  DesignSearch(const World& world, const Setup& setup, const DesignRequest& request,
               const DesignState& state, TaskOutput& output);

  [[nodiscard]] const FirstGuesses& first() const { return start_.guesses; }
  /// The figure that the user sees for a loss, and the other way round.
  [[nodiscard]] double figure(double loss) const { return objective_->maximises() ? -loss : loss; }
  [[nodiscard]] bool maximises() const { return objective_->maximises(); }

  /// Under `model`, which may differ from the job's in its duration.
  [[nodiscard]] double loss_of_first_guess(const Model& model);
  /// Searches under such a model. If it is the task's `only` search, episodes can be added later.
  [[nodiscard]] FoundDesign run(const Model& model, const SearchOptions& options,
                                std::vector<Point> guesses, ProgressSpan progress,
                                bool only = false);

  /// Of the search that a checkpoint has just saved, if any. Master only.
  [[nodiscard]] std::optional<FoundDesign> best_so_far() const;

  /// Makes `design` the one that later tasks start from.
  void adopt(const Design& design, DesignState& state) const;

  /// Writes f.csv, the rewards and every design, and adds the counts to `entry`. Master only.
  void write_record(Json& entry) const;

 private:
  /// A finished search, or with no point, the loss of the first guess.
  struct Answer {
    double duration = 0;
    double loss = 0;
    Point point;
    std::string stop;
  };

  /// The search on fewer segments that the one under way starts with.
  struct FirstStage {
    /// 0 until it is chosen; the model's own if there is no such stage.
    Index segments = 0;
    Index steps = 0;
    /// Both are known once it has ended.
    std::int64_t episodes = 0;
    std::vector<Point> end_points;
  };

  /// What a checkpoint finds under way.
  struct Underway {
    const Model* model = nullptr;
    const DesignSpace* fine = nullptr;
    const DesignSpace* searched = nullptr;
    const SearchResult* so_far = nullptr;
  };

  [[nodiscard]] double own_loss_of(const Model& model, const Design& design) const;
  [[nodiscard]] double loss_of(const Model& model, const Design& design) const;
  /// The next saved answer, which must be to this question; null if there are no more.
  [[nodiscard]] const Answer* replay(const Model& model, std::size_t variables);
  void remember(Answer answer);
  void pause();
  void keep_answers(const Archive& archive);
  void keep_record(const Archive& archive);
  void add_sections(const SectionSink& sink);

  [[nodiscard]] SearchResult search_in_stages(const Model& model, DesignProblem& problem,
                                              const SearchOptions& options,
                                              std::vector<Point> guesses, ProgressSpan progress,
                                              bool only);
  [[nodiscard]] std::unique_ptr<DesignProblem> pose(const Model& model) const;
  void search_coarsely(const Model& model, const DesignSpace& fine, SearchOptions options,
                       std::vector<Point> guesses, ProgressSpan progress);
  void add_own_starts(const Model& model, DesignProblem& problem, SearchOptions& options) const;
  SearchResult run_stage(DesignProblem& problem, const SearchOptions& options,
                         ProgressSpan progress, bool saves_end);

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

  RankCheckpoints checkpoints_;
  std::vector<Answer> answers_;
  std::size_t answered_ = 0;
  bool has_new_answer_ = false;
  FirstStage first_stage_;
  Underway underway_;
};

}  // namespace qestim::detail
