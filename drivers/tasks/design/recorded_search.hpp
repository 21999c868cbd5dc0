#pragma once

#include "core/design/shortest_time.hpp"
#include "drivers/tasks/design/request.hpp"
#include "drivers/tasks/design_files.hpp"
#include "drivers/tasks/task_checkpoints.hpp"
#include "parallel/search/design_search.hpp"

namespace qestim::detail {

/// The searches of one task, and their record. A resumed task asks the same questions again, and
/// gets the saved answers to those that it had asked before. Its arguments must outlive it. All but
/// the const accessors are collective, and return the same on every rank.
class RecordedSearch final : public DesignSearcher {
 public:
  RecordedSearch(const World& world, const Setup& setup, const JobDesignRequest& request,
                 const DesignState& state, TaskOutput& output);

  /// For a task of one search: episodes can then be added to it later.
  void save_end() { saves_end_ = true; }

  [[nodiscard]] const FirstGuesses& first() const override { return start_.guesses; }
  [[nodiscard]] double figure(double loss) const override { return maximises_ ? -loss : loss; }
  [[nodiscard]] double loss_of_first_guess(const Model& model) override {
    return recorded_loss(model, first().design);
  }
  /// The first guess, unless that is the design of the point before.
  [[nodiscard]] const Design& own_design() const { return start_.own; }
  /// Those of the task, or narrower ones that the pulse's energy leaves.
  [[nodiscard]] std::span<const ValueRange> ranges() const { return start_.varied.values; }
  [[nodiscard]] double recorded_loss(const Model& model, const Design& guess);
  [[nodiscard]] FoundDesign run(const Model& model, const SearchOptions& options,
                                std::vector<Point> guesses, ProgressSpan progress) override;

  /// Of the search that a checkpoint has just saved, if any. Master only.
  [[nodiscard]] std::optional<FoundDesign> best_so_far() const;

  /// Those that the search under way, or else the last one, has finished.
  [[nodiscard]] const SearchRounds& rounds() const {
    return underway_.model != nullptr ? rounds_ : last_rounds_;
  }

  /// Makes `design` the one that later tasks start from.
  void adopt(const Design& design, DesignState& state) const;

  /// Writes f.csv, the rewards and every design, and adds the counts to `entry`. Master only.
  void write_record(Json& entry) const;
  /// Tells where the search started, and of designs that could not be evaluated. Master only.
  void summarise() const;

 private:
  /// A finished search, or with no point, the loss of the first guess.
  struct Answer {
    double duration = 0;
    double loss = 0;
    Point point;
    std::string stop;
    Agreement agreement = {};
  };

  /// As in SearchResult, of several searches.
  struct Counts {
    std::int64_t evaluations = 0;
    std::int64_t rough_evaluations = 0;
    std::int64_t failures = 0;
    std::string first_failure;

    void add(const SearchResult& result);
    void keep(const Archive& archive);
  };

  /// What a checkpoint finds under way.
  struct Underway {
    const Model* model = nullptr;
    const DesignSpace* fine = nullptr;
    const DesignSpace* searched = nullptr;
    const SearchResult* so_far = nullptr;
  };

  [[nodiscard]] double loss_of(const Model& model, const Design& design) const;
  /// The next saved answer, which must be to this question; null if there are no more.
  [[nodiscard]] const Answer* replay(const Model& model, std::size_t variables);
  void remember(Answer answer);
  void pause();
  void keep_answers(const Archive& archive);
  void keep_record(const Archive& archive);
  void add_sections(const SectionSink& sink);

  [[nodiscard]] DesignWatch watch(const SearchOptions& options, ProgressSpan progress);

  const World& world_;
  const Setup& setup_;
  const JobDesignRequest& request_;
  TaskOutput& output_;
  bool maximises_ = false;
  bool saves_end_ = false;
  DesignStart start_;

  std::vector<double> losses_;
  std::vector<double> rewards_;
  Counts counts_;
  DesignHistory history_;
  /// The length of `losses_`, and the counts, when the last round ended.
  std::size_t episodes_at_round_ = 0;
  Counts counts_at_round_;

  RankCheckpoints checkpoints_;
  std::vector<Answer> answers_;
  std::size_t answered_ = 0;
  bool has_new_answer_ = false;
  CoarseStage first_stage_;
  SearchRounds rounds_;
  /// Of the last search that has ended.
  SearchRounds last_rounds_;
  Underway underway_;
};

}  // namespace qestim::detail
