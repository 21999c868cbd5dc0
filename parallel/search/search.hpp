#pragma once

#include <functional>
#include <string>

#include "core/optimizers/methods.hpp"
#include "core/optimizers/problem.hpp"
#include "parallel/checkpoint.hpp"
#include "parallel/world.hpp"

namespace qestim::detail {

struct ScoredPoint {
  Point point;
  double loss = 0;
};

struct SearchResult {
  /// The best point evaluated, the guesses included. Its loss is infinite if every one's was.
  Point best;
  double loss = 0;
  /// Of the first guess.
  double initial_loss = 0;
  /// One per episode, and at least one: the best so far, except that Adam, plain steps and DDPG,
  /// which wander, give the episode's own.
  std::vector<double> losses;
  std::int64_t episodes = 0;
  std::int64_t evaluations = 0;
  /// Of those: how many were in single precision, and how many failed.
  std::int64_t rough_evaluations = 0;
  std::int64_t failures = 0;
  /// Which failed first, and why.
  std::string first_failure;
  /// Why it ended, in words.
  std::string stop;
  /// DDPG's total reward in each episode.
  std::vector<double> rewards;
  /// The best loss of each independent start, or of each population that was drawn afresh.
  std::vector<double> end_losses;
  /// Up to SearchOptions::finalists end points of distinct loss, starting with `best`.
  std::vector<ScoredPoint> finalists;
};

struct EpisodeReport {
  std::int64_t episode = 0;  ///< From 1.
  double fraction_done = 0;  ///< An estimate that never falls.
  /// Both are exact. Without save_all they may lag a few episodes behind a search in single
  /// precision.
  double best_loss = 0;
  /// The episode's entry of SearchResult::losses and, with save_all, the point that has it.
  double loss = 0;
  std::span<const double> point;
};

/// Called on the master after each episode. It may throw; it must make no collective call.
using SearchObserver = std::function<void(const EpisodeReport&)>;

/// How a search takes part in the checkpoints of its task.
struct SearchMemory {
  /// If the checkpoint that it resumes from holds a search, that is continued.
  CheckpointStore* store = nullptr;
  /// Whether its end is saved too, so that episodes can be added.
  bool saves_end = false;
  /// Adds the caller's sections, on the master. `so_far` lasts until the checkpoint is complete.
  std::function<void(const SearchResult& so_far, const SectionSink&)> add = {};
  /// Work that a resumed search has behind it, such as finding suggestions for so many members. It
  /// returns the evaluations that it took. Collective.
  std::function<std::int64_t(int members)> prepare = {};
};

/// Minimises `problem`, of which every rank holds its own copy. The result is the same on every
/// rank, and bit for bit at any number of ranks. If it throws, it does so on every rank.
/// Collective.
[[nodiscard]] SearchResult search(const World& world, Problem& problem,
                                  const SearchOptions& options, const SearchObserver& observer = {},
                                  const SearchMemory& memory = {});

}  // namespace qestim::detail
