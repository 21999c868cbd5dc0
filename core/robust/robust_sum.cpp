#include "core/robust/robust_sum.hpp"

#include <algorithm>

namespace qestim::detail {

RobustSum::RobustSum(bool is_worst, double sharpness, std::span<double> gradient)
    : is_worst_(is_worst),
      sharpness_(sharpness),
      gradient_(gradient),
      loss_(is_worst ? -HUGE_VAL : 0) {
  std::ranges::fill(gradient_, 0);
}

void RobustSum::scale_and_add(double scale, double factor, std::span<const double> gradient) {
  for (std::size_t k = 0; k < gradient_.size(); ++k) {
    gradient_[k] = scale * gradient_[k] + factor * gradient[k];
  }
}

void RobustSum::add(double weight, double loss, std::span<const double> gradient) {
  if (!is_worst_ || std::isnan(loss) || std::isnan(loss_)) {
    loss_ += weight * loss;
    return scale_and_add(1, weight, gradient);
  }
  const bool is_worse = loss > loss_;
  const double worst = std::max(loss, loss_);
  const double other = std::min(loss, loss_);
  loss_ = worst;
  // A member without information has no logarithm, and nothing is worse.
  const bool is_smooth = std::isfinite(sharpness_) && std::isnormal(worst) && std::isnormal(other);
  const double ratio = is_smooth ? std::min(worst / other, other / worst) : 0;
  const double term = std::pow(ratio, sharpness_);
  // The sum holds the gradients of the logarithms, times the worst loss.
  const double factor = is_smooth ? term * (worst / other) : 0;
  terms_ = is_worse ? terms_ * term + 1 : terms_ + term;
  is_worse ? scale_and_add(factor, 1, gradient) : scale_and_add(1, factor, gradient);
}

double RobustSum::finish() {
  if (!std::isfinite(loss_)) std::ranges::fill(gradient_, 0);
  if (!is_worst_ || !std::isnormal(loss_)) return loss_;
  const double growth = std::pow(terms_, (loss_ > 0 ? 1 : -1) / sharpness_);
  for (double& slope : gradient_) slope *= growth / terms_;
  return loss_ * growth;
}

}  // namespace qestim::detail
