#pragma once

#include "core/design/design_problem.hpp"
#include "parallel/search/screening.hpp"
#include "parallel/search/search_rounds.hpp"

namespace qestim::detail {

/// The search on fewer segments that a search starts with.
struct CoarseStage {
  /// 0 until it is chosen; the model's own if there is no such stage.
  Index segments = 0;
  Index steps = 0;
  /// Both are known once it has ended.
  std::int64_t episodes = 0;
  std::vector<Point> end_points;
  /// The loss that each of the last end points had there, and that of each of its starts.
  std::vector<double> finalist_losses;
  std::vector<double> end_losses;
};

/// What a caller can see and save of a search for a design. `searched` is the space of the stage
/// under way, which may have fewer segments than the problem's own.
struct DesignWatch {
  /// As a SearchObserver. Its fraction is that of the whole search.
  std::function<void(const EpisodeReport&, const DesignSpace& searched)> observe = {};
  /// On the master, often, while there is no episode to report.
  std::function<void(double fraction_done)> prepare = {};
  /// On every rank.
  std::function<void(const SearchResult&)> end_stage = {};
  std::function<void()> end_round = {};
  /// Whether the stop that has just been saved is the end of endless rounds. Collective.
  std::function<bool()> is_out_of_time = {};
  /// As in SearchMemory.
  CheckpointStore* store = nullptr;
  bool saves_end = false;
  std::function<void(const SearchResult& so_far, const DesignSpace& searched, const SectionSink&)>
      add = {};
  /// For the caller to save with each checkpoint, and to restore before it resumes.
  CoarseStage* coarse = nullptr;
  SearchRounds* rounds = nullptr;
};

/// That of the last stage, but with the best point of all rounds.
struct DesignResult : SearchResult {
  SearchRounds rounds;
};

/// The search for a design, whoever asks for it: a job, a C++ program or the QuanEstimation layer.
/// It starts from the problem's guesses and from those that the method calls for, on few segments
/// first where that pays, and does so in each of its rounds. Collective.
[[nodiscard]] DesignResult search_design(const World& world, DesignProblem& problem,
                                         const SearchOptions& options,
                                         const DesignWatch& watch = {});

}  // namespace qestim::detail
