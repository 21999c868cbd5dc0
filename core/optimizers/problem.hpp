#pragma once

#include <memory>
#include <span>
#include <string>
#include <vector>

#include "core/numerics/error.hpp"
#include "core/numerics/random.hpp"

namespace qestim::detail {

using Point = std::vector<double>;

/// Where a search may go. Variables are in the user's units.
struct SearchSpace {
  /// Per variable; bounds may be infinite.
  Point lower;
  Point upper;
  /// Per variable, positive: the size of a change that matters. Optimisers measure every step and
  /// threshold against it, so that a change of units changes nothing.
  Point scale;
  /// At least one, inside the bounds. They enter the first generation unchanged.
  std::vector<Point> guesses;
  /// Other points worth starting from, the most promising first. A method takes those that it has
  /// room for.
  std::vector<Point> suggestions = {};
  /// Whether some variables, as those of a ket, are as likely to do well anywhere as near a guess.
  bool has_rival_regions = false;
  /// The best points of earlier searches, the best first. Half of the starts of a method that
  /// explores lie near these.
  std::vector<Point> centres = {};
  /// Whether some points inside the bounds are ruled out too: see `Problem::confine`.
  bool has_limits = false;
};

class Environment;
class Team;
struct LinearLimits;

/// A function to minimise over a real vector. Its finite values never change sign. It is +infinity
/// where it has no value, and NaN where that could not be computed.
class Problem {
 public:
  virtual ~Problem() = default;

  [[nodiscard]] virtual const SearchSpace& space() const = 0;

  /// Scores a batch; `gradients` is empty or has an entry per point. Batches of eight cost little
  /// more than one point. A point's result never depends on the rest of its batch.
  virtual void evaluate(std::span<const std::span<const double>> points, std::span<double> losses,
                        std::span<const std::span<double>> gradients) = 0;

  /// Among how many ranks it pays to share the work of one point.
  [[nodiscard]] virtual int useful_ranks() const { return 1; }
  /// As `evaluate`, with the same bits, but all ranks pass the same points, and share the work of
  /// each. Collective.
  virtual void evaluate_together(const Team& /*team*/,
                                 std::span<const std::span<const double>> points,
                                 std::span<double> losses,
                                 std::span<const std::span<double>> gradients) {
    evaluate(points, losses, gradients);
  }

  /// Why the loss of this point is NaN.
  [[nodiscard]] virtual std::string failure_at(std::span<const double> /*point*/) {
    return "its objective is not a number";
  }

  /// The same function in single precision, for `evaluate` alone; null unless that is quicker. It
  /// must not outlive this one.
  [[nodiscard]] virtual std::unique_ptr<Problem> rough_twin(bool /*with_gradient*/) const {
    return nullptr;
  }

  /// A random point inside the bounds: near the first guess for a small `spread`, anywhere
  /// worth looking at 1.
  virtual void draw(Random& random, double spread, std::span<double> point) const = 0;

  /// Replaces a point by a well-scaled one of the same meaning, as by normalising a ket. Methods
  /// that combine points call it on each new one, which must be inside the bounds.
  virtual void normalise(std::span<double> point) const = 0;

  /// Moves a point that breaks a limit other than the bounds to one near by that breaks none.
  /// `normalise` and `draw` do so too. Any point has a loss, but only these may be asked for.
  virtual void confine(std::span<double> /*point*/) const {}
  /// Appends the rows of those limits.
  virtual void linearise(std::span<const double> /*point*/, LinearLimits& /*limits*/) const {}

  /// One step of a fixed-point iteration whose loss never rises. Only the method `ri` calls it.
  virtual void iterate(std::span<const double> point, std::span<double> next);

  /// The problem as a game; it must not outlive the problem. Only the method `ddpg` calls it.
  [[nodiscard]] virtual std::unique_ptr<Environment> environment();
};

/// A problem as a game, for reinforcement learning: a point is built one action at a time.
class Environment {
 public:
  struct Step {
    Point observation;  ///< Entries of order 1.
    double reward;      ///< Finite.
  };

  virtual ~Environment() = default;

  [[nodiscard]] virtual int action_size() const = 0;
  /// The actions in one episode.
  [[nodiscard]] virtual int horizon() const = 0;
  /// Starts an episode and returns the first observation.
  virtual Point reset() = 0;
  /// Entries of `action` lie in [-1, 1].
  virtual Step act(std::span<const double> action) = 0;
  /// The problem's point that the finished episode built.
  [[nodiscard]] virtual Point point() const = 0;
};

inline void Problem::iterate(std::span<const double> /*point*/, std::span<double> /*next*/) {
  throw InputError("this problem has no reverse iteration");
}

inline std::unique_ptr<Environment> Problem::environment() {
  throw InputError("this problem cannot be learnt by reinforcement");
}

}  // namespace qestim::detail
