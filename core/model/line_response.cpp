#include "core/model/line_response.hpp"

#include <algorithm>
#include <cmath>

namespace qestim::detail {

double LineResponse::gain() const {
  double sum = kernel_.empty() ? 1 : 0;
  for (const double weight : kernel_) sum += std::abs(weight);
  return sum;
}

// Each delay is shared between the two new ones around it.
LineResponse LineResponse::resampled(Index segments, Index new_segments) const {
  if (kernel_.empty() || segments == new_segments) return *this;
  std::vector<double> kernel(std::ssize(kernel_) * new_segments / segments + 2);
  for (Index k = 0; k < std::ssize(kernel_); ++k) {
    const Index whole = k * new_segments / segments;
    const double rest = double(k * new_segments % segments) / double(segments);
    kernel[whole] += (1 - rest) * kernel_[k];
    kernel[whole + 1] += rest * kernel_[k];
  }
  return LineResponse(std::move(kernel));
}

void LineResponse::play(std::span<double> pulse, Index segments, double length) const {
  if (is_ideal()) return;
  const double taken = kernel_.empty() ? -std::expm1(-length / time_constant_) : 0;
  for (Index first = 0; first < std::ssize(pulse); first += segments) {
    const std::span<double> row = pulse.subspan(first, segments);
    if (kernel_.empty()) {
      double level = 0;
      for (double& value : row) value = level = (1 - taken) * level + taken * value;
      continue;
    }
    for (Index s = segments - 1; s >= 0; --s) {
      double sum = 0;
      for (Index k = std::min(s, std::ssize(kernel_) - 1); k >= 0; --k) {
        sum += kernel_[k] * row[s - k];
      }
      row[s] = sum;
    }
  }
}

double LineResponse::pull_back(std::span<const double> played, std::span<double> slopes,
                               Index segments, double length) const {
  if (is_ideal()) return 0;
  const double taken = kernel_.empty() ? -std::expm1(-length / time_constant_) : 0;
  // By the logarithm of `taken`, which multiplies u_s - v_(s-1) to give v_s - v_(s-1).
  double by_log = 0;
  for (Index first = 0; first < std::ssize(slopes); first += segments) {
    const std::span<double> row = slopes.subspan(first, segments);
    double carried = 0;
    for (Index s = segments - 1; kernel_.empty() && s >= 0; --s) {
      carried = (1 - taken) * carried + row[s];
      row[s] = taken * carried;
      by_log += carried * (played[first + s] - (s > 0 ? played[first + s - 1] : 0));
    }
    for (Index s = 0; !kernel_.empty() && s < segments; ++s) {
      double sum = 0;
      for (Index k = std::min(segments - s, std::ssize(kernel_)) - 1; k >= 0; --k) {
        sum += kernel_[k] * row[s + k];
      }
      row[s] = sum;
    }
  }
  return taken > 0 ? by_log * (1 - taken) / (taken * time_constant_) : 0;
}

}  // namespace qestim::detail
