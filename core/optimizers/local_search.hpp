#pragma once

#include <array>
#include <cstdint>

#include "core/numerics/linear_limits.hpp"
#include "core/optimizers/problem.hpp"

namespace qestim::detail {

class Archive;

/// A walk from one starting point: evaluate what it asks for, tell it the answer, and repeat.
class LocalSearch {
 public:
  enum class Status { Running, Converged, Flat };

  virtual ~LocalSearch() = default;

  /// At first the starting point, unchanged.
  [[nodiscard]] virtual std::span<const double> ask() const = 0;
  /// `gradient` is empty for a method that needs none. Flat means that no point near the start
  /// showed a way down.
  virtual Status tell(double loss, std::span<const double> gradient) = 0;
  /// The losses so far were rough, and the next are exact: it must not compare the two. Only a
  /// method that explores is told so, even after it has ended.
  virtual void rebase() {}
  /// Saves or restores all that the next steps depend on.
  virtual void keep(const Archive& archive) = 0;
};

/// Whether a gradient shows a way down. Symmetry often puts a first guess, such as no control,
/// exactly on a stationary point, where the gradient is rounding noise.
[[nodiscard]] bool shows_a_slope(const SearchSpace& space, double loss,
                                 std::span<const double> gradient);

/// A random point that lies off `centre` by the difference of two draws of this `spread`, which has
/// the shapes that suit the problem, and no bias towards the first guess.
void draw_near(const Problem& problem, const Point& centre, double spread, Random& random,
               Point& point);

/// In scales. A walk this near a limit that it presses on is taken to it, lest that shorten every
/// step.
inline constexpr double kNearLimit = 1e-3;

/// The bounds and the other limits at a point, for moves that are measured in scales.
[[nodiscard]] LinearLimits limits_at(const Problem& problem, std::span<const double> point);

/// As `Problem::confine`, but to the nearest place, so that what is left of a step along the limits
/// still leads downhill.
void settle(const Problem& problem, std::span<double> point);

/// Random moves that grow with each try, to leave a point that shows no way down.
struct Nudges {
  std::uint64_t seed = 0;
  int member = 0;
  int tries = 0;

  void apply(const Problem& problem, std::span<double> point);
  [[nodiscard]] bool exhausted() const { return tries >= 10; }
};

/// The losses after the last ten steps.
struct RecentLosses {
  std::array<double, 10> losses{};
  std::int64_t steps = 0;

  /// Adds a step, and tells whether the last ten gained less than the fraction `tolerance`.
  [[nodiscard]] bool add_and_check(double loss, double tolerance);
  void keep(const Archive& archive);
};

}  // namespace qestim::detail
