#pragma once

#include <functional>
#include <span>
#include <string>

#include "core/numerics/types.hpp"

namespace qestim::detail {

/// The points that one value of an ensemble or of a robust design takes.
struct MemberAxis {
  std::string name;
  /// The first of the model's movable values that it sets.
  std::size_t first = 0;
  /// A column for each point: the movable values, and the weight with its derivative by each
  /// unknown on which it depends. The weights are positive, and sum to 1.
  RealMatrix values = {};
  RealMatrix weights = {};
  /// The named value at each point, for the user, as `centre + scale * shown`.
  RealVector shown = {};
  double centre = 0;
  double scale = 1;
  /// Whether the points are a rule for the standard normal distribution, and whether their number
  /// is left to `converge`.
  bool is_normal = false;
  bool is_open = false;

  [[nodiscard]] Index size() const { return values.cols(); }
  /// Gauss and Hermite's rule. From 33 points on it is the trapezoidal one, which follows far
  /// faster oscillations with as many points: Trefethen and Weideman, SIAM Review 56, 385 (2014).
  void set_normal_points(Index points);
};

/// Every combination of the points of some axes; the last changes fastest. They are never listed.
struct Members {
  static constexpr Index kMost = 1'000'000;

  std::vector<MemberAxis> axes;
  /// Whether some member has terms in t, which the nominal values may switch off.
  bool has_terms_in_t = false;

  [[nodiscard]] Index size() const;
  /// What a rule that has converged is likely to take in all, for estimates of work.
  [[nodiscard]] double expected_size() const;
  [[nodiscard]] bool is_open() const;
  /// Sets a member's own among all the movable values.
  void place(Index member, std::span<double> values) const;
  /// Its weight, and the derivative of that by each of the first unknowns.
  [[nodiscard]] RealVector weight(Index member) const;
  [[nodiscard]] std::vector<std::string> names() const;
  /// Each named value.
  [[nodiscard]] std::vector<double> shown(Index member) const;
  /// Such as "delta = 0.1, eps = 0".
  [[nodiscard]] std::string describe(Index member) const;
  /// All members, if there are no more than `most`; or else some with the least and largest values.
  [[nodiscard]] std::vector<Index> outermost(Index most) const;
  /// The same with more points on one normal axis.
  [[nodiscard]] Members finer(std::size_t axis) const;
};

/// The members of a robust design, and how their figures make one.
struct Robustness {
  Members members;
  bool is_worst = true;
};

/// What some members give, and how far from converged that is.
template <class Value>
struct MemberSum {
  Members members;
  Value value;
  double error = 0;
};

/// Adds points to the open axes, one axis at a time, until a finer rule changes the result by no
/// more than `tolerance`. It gives up, with the last change as the error, at the most members or at
/// one that makes `sum` throw `Invalid`. `change` compares two results.
template <class Invalid, class Sum, class Change>
auto converge(const Members& first, double tolerance, const Sum& sum, const Change& change) {
  MemberSum<decltype(sum(first))> best{first, sum(first)};
  std::vector<std::size_t> open;
  for (std::size_t axis = 0; axis < first.axes.size(); ++axis) {
    if (first.axes[axis].is_open) open.push_back(axis);
  }
  std::vector<double> errors(open.size(), 1);
  // More points on one axis may show what another has missed.
  for (std::size_t k = 0, settled = 0; settled < open.size();) {
    Members finer = best.members.finer(open[k]);
    bool is_refined = false;
    try {
      if (finer.size() <= Members::kMost && finer.size() > best.members.size()) {
        auto value = sum(finer);
        errors[k] = change(best.value, value);
        is_refined = errors[k] > tolerance;
        if (is_refined || open.size() == 1) best = {std::move(finer), std::move(value)};
      }
    } catch (const Invalid&) {
      is_refined = false;
    }
    settled = is_refined ? 0 : settled + 1;
    if (!is_refined) k = (k + 1) % open.size();
  }
  for (const double error : errors) best.error = std::max(best.error, error);
  return best;
}

}  // namespace qestim::detail
