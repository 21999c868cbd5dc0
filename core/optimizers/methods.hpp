#pragma once

#include <cmath>
#include <memory>
#include <span>
#include <variant>

#include "core/optimizers/breeder.hpp"
#include "core/optimizers/local_search.hpp"
#include "core/optimizers/options.hpp"

namespace qestim::detail {

/// What the cost of a search follows from.
struct SearchSize {
  std::size_t variables = 0;
  std::size_t guesses = 1;
  /// About how many directions the loss curves in, within the bounds.
  double curved_directions = 0;
  /// The actions in an episode of DDPG.
  double horizon = 1;
};

/// What a search asks of its busiest rank, roughly.
struct SearchCost {
  double bytes = 0;          ///< Without the problem's own.
  double evaluations = 0;    ///< With gradients if the method needs them.
  double multiply_adds = 0;  ///< Of the method's own work, where that matters.
  int batch = 1;             ///< The most points that are evaluated at once.
  double episodes = 0;       ///< A method may leave it at 0 if it takes all that are usual.
};

/// The part of a search that falls to its busiest rank.
struct SearchShare {
  const SearchOptions& options;
  SearchSize size;
  double episodes;
  /// Of all ranks, and of this one.
  int members;
  int own;
  int ranks;

  [[nodiscard]] double bytes_of(double points) const {
    return points * static_cast<double>(size.variables) * sizeof(double);
  }
};

/// A key of a job that one method reads, and the values that it takes.
struct Constant {
  /// The first four are numbers in [least, most], (least, most], [least, most) and (least, most).
  enum class Kind { kWithin, kAbove, kBelow, kBetween, kWhole, kFlag, kChoice };

  std::string_view key;
  Kind kind;
  double least = 0;
  double most = HUGE_VAL;
  std::span<const std::string_view> choices = {};
  /// An earlier flag without which it has no effect.
  std::string_view needs = {};
};

/// A row of the table in methods.cpp: all that code outside a method's own files knows of it.
struct Method {
  /// What it asks of a Problem: `evaluate` without or with gradients, `iterate` or `environment`.
  enum class Needs { kLosses, kGradient, kIteration, kEnvironment };
  enum class Ending {
    /// By SearchOptions::tolerance; the episodes are a cap.
    kConverges,
    /// When further starts find nothing better, unless a number of episodes is asked for.
    kCollapses,
    kRunsInFull,
  };
  /// Without these, it has a member for each first guess and no more.
  struct Members {
    int least = 0;
    int (*usual)(std::size_t variables) = nullptr;
  };

  // Which of these it is decides how it is shared out over the ranks.
  using Walk = std::unique_ptr<LocalSearch> (*)(Problem&, const SearchOptions&, Point start,
                                                int member);
  using Breeding = std::unique_ptr<Breeder> (*)(const SearchSpace&, const SearchOptions&,
                                                const Shard&);
  struct Sampling {};
  struct Simplex {};
  struct Learning {};

  template <class Search>
  static std::unique_ptr<LocalSearch> walk(Problem& problem, const SearchOptions& options,
                                           Point start, int member) {
    return std::make_unique<Search>(problem, options, std::move(start),
                                    Nudges{options.seed, member});
  }

  template <class Search>
  static std::unique_ptr<Breeder> breeding(const SearchSpace& space, const SearchOptions& options,
                                           const Shard& shard) {
    return std::make_unique<Search>(space, options, shard);
  }

  /// As a job file spells it.
  std::string_view name;
  Needs needs;
  Ending ending;
  /// By default.
  std::int64_t episodes;
  std::variant<Walk, Breeding, Sampling, Simplex, Learning> make;
  Members members = {};
  std::span<const Constant> constants = {};
  /// Null for one evaluation of each member in each episode, and a few points of memory for each.
  SearchCost (*cost)(const SearchShare&) = nullptr;
  /// Whether it seeks the best of all optima: from informed guesses and many starts, on few
  /// segments first, and dropping the starts that fall behind.
  bool explores = false;
  /// Whether the gradient that it wants is GRAPE's: see ObjectiveOptions.
  bool follows_diagonal = false;
  /// Whether `episodes` may be [total, period], which sets the constant "period".
  bool has_period = false;

  [[nodiscard]] bool needs_gradient() const { return needs == Needs::kGradient; }
};

[[nodiscard]] std::span<const Method> methods();

/// The method's default where the options name none.
[[nodiscard]] std::int64_t planned_episodes(const SearchOptions& options);
/// The same, but for a population that ends by itself, about how many it takes.
[[nodiscard]] double usual_episodes(const SearchOptions& options);
/// For telling progress: a search that has outlasted its usual length goes on by so much.
inline constexpr double kOverrun = 1.2;
[[nodiscard]] int planned_members(const SearchOptions& options, std::size_t variables,
                                  std::size_t guesses);

[[nodiscard]] SearchCost search_cost(const SearchOptions& options, const SearchSize& size,
                                     int ranks);

}  // namespace qestim::detail
