#include "core/limits/spline.hpp"

#include <algorithm>

namespace qestim::detail {
namespace {

/// By the recursion of de Boor and Cox. The knots are the whole numbers from 0 to `spans`.
Spline::Sample spline_sample_at(double place, Index spans) {
  const Index span = std::min(static_cast<Index>(place), spans - 1);
  const auto knot = [&](Index offset) {
    return double(std::clamp<Index>(span + offset, 0, spans));
  };
  Spline::Sample sample{span, {1, 0, 0, 0}};
  for (Index degree = 1; degree < Spline::kOrder; ++degree) {
    double carried = 0;
    for (Index j = 0; j < degree; ++j) {
      const double left = knot(j + 1 - degree);
      const double right = knot(j + 1);
      const double share = sample.weights[j] / (right - left);
      sample.weights[j] = carried + (right - place) * share;
      carried = (place - left) * share;
    }
    sample.weights[degree] = carried;
  }
  return sample;
}

}  // namespace

Spline::Spline(Index coefficients, Index segments, bool zero_ends) {
  const Index spans = coefficients - (kOrder - 1);
  std::vector<int> starts(coefficients);
  for (Index k = kOrder; k < coefficients; ++k) starts[k] = int(k - (kOrder - 1));
  // With about as many coefficients as samples, the equations are all but singular.
  constexpr double kRidge = 1e-13;
  factors_ = SkylineMatrix(std::move(starts), kRidge * double(segments) / double(coefficients));
  samples_.reserve(segments);
  for (Index segment = 0; segment < segments; ++segment) {
    const double place = (double(segment) + 0.5) * double(spans) / double(segments);
    auto& [first, weights] = samples_.emplace_back(spline_sample_at(place, spans));
    if (zero_ends && first == 0) weights.front() = 0;
    if (zero_ends && first == spans - 1) weights.back() = 0;
    for (Index i = 0; i < kOrder; ++i) {
      for (Index j = 0; j <= i; ++j) {
        factors_(int(first + i), int(first + j)) += weights[i] * weights[j];
      }
    }
  }
  factors_.factorise();
}

void Spline::fit(std::span<const double> samples, double origin,
                 std::span<double> coefficients) const {
  std::ranges::fill(coefficients, origin);
  // The later passes undo the ridge and the rounding.
  for (int pass = 0; pass < 3; ++pass) {
    std::vector<double> change(coefficients.size());
    for (std::size_t s = 0; s < samples_.size(); ++s) {
      samples_[s].add_to(change.data(), samples[s] - samples_[s].of(coefficients.data(), origin));
    }
    factors_.solve(change);
    for (std::size_t k = 0; k < change.size(); ++k) coefficients[k] += change[k];
  }
}

}  // namespace qestim::detail
