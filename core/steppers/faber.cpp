#include "core/steppers/faber.hpp"

#include <algorithm>
#include <cmath>
#include <optional>

namespace qestim::detail {
namespace {

/// How far the ellipse may reach to the right. Rounding errors grow by the exponential of this.
constexpr double kMostOvershoot = 4;

struct Ellipse {
  double width;  ///< Half of each axis.
  double height;
};

/// The smallest through the corners of a rectangle of these half sides, but wider than it by no
/// more than `most_excess`.
Ellipse enclose(double width, double height, double most_excess) {
  if (width == 0) return {0, height};
  const double part = std::cbrt(width * width);
  const double best = part * std::sqrt(part + std::cbrt(height * height));
  const double excess = std::min(std::max(best - width, 1e-12 * width), most_excess);
  return {width + excess, height * (width + excess) / std::sqrt(excess * (2 * width + excess))};
}

/// The coefficients of exp(r (w + q / w)) obey k c_k = r (c_(k-1) - q c_(k+1)), which is stable
/// downwards from any start (Miller). They are scaled to the value at w = 1.
std::vector<double> faber_coefficients(double radius, double flatness, double value_at_one) {
  constexpr double kLarge = 1e150;
  const int top = static_cast<int>(3 * radius) + 50;
  std::vector<double> c(top + 2);
  c[top] = 1;
  int nonzero_end = top + 1;
  for (int k = top; k >= 1; --k) {
    c[k - 1] = k * c[k] / radius + flatness * c[k + 1];
    if (std::abs(c[k - 1]) < kLarge) continue;
    for (int j = k - 1; j < nonzero_end; ++j) c[j] /= kLarge;
    while (c[nonzero_end - 1] == 0) --nonzero_end;
  }
  double sum = c[0];
  double power = 1;
  for (int k = 1; k < nonzero_end; ++k) {
    power *= flatness;
    sum += c[k] * (1 + power);
  }
  for (double& coefficient : c) coefficient *= value_at_one / sum;
  return c;
}

std::optional<FaberSeries> series_in_steps(const NumericalRange& range, double repeats,
                                           int most_degree) {
  constexpr double kLeastHeight = 1e-6;
  constexpr double kLargestRadius = 1e5;
  constexpr double kTruncation = 1e-14;
  constexpr int kLeastDegree = 4;
  const Ellipse ellipse = enclose((range.highest - range.lowest) / 2 / repeats,
                                  std::max(range.height / repeats, kLeastHeight),
                                  kMostOvershoot - std::max(range.highest, 0.0) / repeats);
  FaberSeries series;
  series.repeats = static_cast<std::ptrdiff_t>(repeats);
  series.centre = (range.highest + range.lowest) / 2 / repeats;
  series.radius = (ellipse.width + ellipse.height) / 2;
  series.flatness = (ellipse.width - ellipse.height) / (2 * series.radius);
  if (ellipse.height > most_degree || series.radius > kLargestRadius) return std::nullopt;
  series.coefficients =
      faber_coefficients(series.radius, series.flatness, std::exp(series.centre + ellipse.width));
  // On the ellipse |F_k| <= 2, and its slope, which the derivatives feel, is at most k^2 / radius.
  double tail = 0;
  while (series.degree() > kLeastDegree) {
    const double k = series.degree();
    tail += std::abs(series.coefficients.back()) * (10 + k * k / series.radius);
    if (tail > kTruncation) break;
    series.coefficients.pop_back();
  }
  if (series.degree() > most_degree) return std::nullopt;
  return series;
}

}  // namespace

void NumericalRange::add(double factor, const NumericalRange& other) {
  lowest += std::min(factor * other.lowest, factor * other.highest);
  highest += std::max(factor * other.lowest, factor * other.highest);
  height += std::abs(factor) * other.height;
}

FaberSeries faber_series(const NumericalRange& range, int most_degree) {
  constexpr double kGrowth = 1.2;
  std::optional<FaberSeries> best;
  for (double repeats = std::max(1.0, std::ceil(2 * range.highest / kMostOvershoot));;
       repeats = std::ceil(repeats * kGrowth)) {
    std::optional<FaberSeries> series = series_in_steps(range, repeats, most_degree);
    if (!series) continue;
    if (best && series->products() >= best->products()) return *std::move(best);
    best = std::move(series);
  }
}

}  // namespace qestim::detail
