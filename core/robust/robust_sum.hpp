#pragma once

#include <cmath>
#include <span>
#include <vector>

namespace qestim::detail {

/// The loss of a robust design, and its gradient, from those of its members one after another.
///
/// The worst has a kink wherever two members cross, and its optimum lies on such a kink. So with a
/// finite sharpness p it is the p-norm of the members' bounds, an information counting by its
/// inverse. That is smooth, never better than the worst, and within log(members) / p of it.
class RobustSum {
 public:
  /// `gradient` may be empty. It is overwritten, and complete after `finish`.
  RobustSum(bool is_worst, double sharpness, std::span<double> gradient);

  void add(double weight, double loss, std::span<const double> gradient);
  [[nodiscard]] double finish();

 private:
  void scale_and_add(double scale, double factor, std::span<const double> gradient);

  bool is_worst_;
  double sharpness_;
  std::span<double> gradient_;
  /// The mean so far, or the worst.
  double loss_;
  /// The sum of the members' terms of the norm, relative to that of the worst.
  double terms_ = 0;
};

}  // namespace qestim::detail
