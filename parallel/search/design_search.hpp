#pragma once

#include "core/design/design_problem.hpp"
#include "parallel/search/screening.hpp"
#include "parallel/search/search.hpp"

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
  /// On every rank.
  std::function<void(const SearchResult&)> end_stage = {};
  /// As in SearchMemory.
  CheckpointStore* store = nullptr;
  bool saves_end = false;
  std::function<void(const SearchResult& so_far, const DesignSpace& searched, const SectionSink&)>
      add = {};
  /// For the caller to save with each checkpoint, and to restore before it resumes.
  CoarseStage* coarse = nullptr;
};

/// The search for a design, whoever asks for it: a job, a C++ program or the QuanEstimation layer.
/// It starts from the problem's guesses and from those that the method calls for, on few segments
/// first where that pays. Returns the result of the last stage, with the `end_losses` of the first
/// carried through it. Collective.
[[nodiscard]] SearchResult search_design(const World& world, DesignProblem& problem,
                                         const SearchOptions& options,
                                         const DesignWatch& watch = {});

}  // namespace qestim::detail
