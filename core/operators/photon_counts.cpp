#include "core/operators/photon_counts.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>
#include <numeric>

namespace qestim::detail {
namespace {

/// Beyond so many counts from the mean, the chance is below kLeastCountChance.
double count_reach(double mean) { return 12 * std::sqrt(mean) + 32; }

/// ln P(n; n).
double log_peak_chance(double n) {
  constexpr double kStirlingFrom = 30;
  if (n < kStirlingFrom) return n * std::log(n) - n - std::log(std::tgamma(n + 1));
  const double r = 1 / (n * n);
  return -std::log(2 * std::numbers::pi * n) / 2 -
         (1.0 / 12 - r * (1.0 / 360 - r * (1.0 / 1260 - r / 1680))) / n;
}

/// Walks from the likeliest count to both sides, and bounds the rest by geometric series.
CountTable::Band count_band(double mean, double& tail) {
  const auto mode = Index(mean);
  const double peak = poisson_chance(mode, mean);
  // In dim light all information is in counts that are as rare as the mean is small.
  const double least = kLeastCountChance * std::min(mean, 1.0) * peak;
  std::vector<double> chances{peak};
  Index first = mode;
  for (; first > 0 && chances.back() > least; --first)
    chances.push_back(chances.back() * (double(first) / mean));
  tail = first > 0 ? chances.back() * double(first) / (mean - double(first - 1)) : 0;
  // Two more, for the derivatives.
  const double before = first > 0 ? chances.back() * (double(first) / mean) : 0;
  chances.insert(chances.end(), {before, first > 1 ? before * (double(first - 1) / mean) : 0});
  std::ranges::reverse(chances);
  Index last = mode;
  while (last < 2 || chances.back() > least)
    chances.push_back(chances.back() * (mean / double(++last)));
  tail += chances.back() * mean / double(last + 1) / (1 - mean / double(last + 2));

  const Index rows = last - first + 1;
  const auto from = [&](Index start) { return RealVector::Map(&chances[start], rows); };
  CountTable::Band band{first, 0, RealMatrix(rows, 3)};
  band.chances.col(0) = from(2);
  band.chances.col(1) = from(1) - from(2);
  band.chances.col(2) = (from(0) - from(1)) - band.chances.col(1);
  return band;
}

}  // namespace

double poisson_chance(Index count, double mean) {
  if (count == 0) return std::exp(-mean);
  if (mean == 0) return 0;
  const auto n = double(count);
  const double excess = mean - n;
  const double log_ratio = 2 * mean > n ? std::log1p(excess / n) : std::log(mean / n);
  return std::exp(log_peak_chance(n) + (n * log_ratio - excess));
}

CountTable::CountTable(const RealVector& means) {
  for (const double mean : means) {
    double tail = 0;
    bands_.push_back(count_band(mean, tail));
    tail_ = std::max(tail_, tail);
  }
  std::vector<std::size_t> order(bands_.size());
  std::iota(order.begin(), order.end(), 0);
  std::ranges::sort(order, {}, [this](std::size_t k) { return bands_[k].first_count; });
  for (const std::size_t k : order) {
    Band& band = bands_[k];
    const Index next = std::max(band.first_count, counts_.empty() ? 0 : counts_.back() + 1);
    band.first_row = std::ssize(counts_) - (next - band.first_count);
    for (Index n = next; n < band.first_count + band.chances.rows(); ++n) counts_.push_back(n);
  }
}

RealMatrix CountTable::in_classes(std::span<const Index> edges) const {
  RealMatrix sums = RealMatrix::Zero(std::ssize(edges) + 1, std::ssize(bands_));
  for (Index r = 0; r < sums.cols(); ++r) {
    const Band& band = bands_[r];
    auto edge = std::ranges::upper_bound(edges, band.first_count);
    for (Index k = 0; k < band.chances.rows(); ++k) {
      if (edge != edges.end() && *edge <= band.first_count + k) ++edge;
      sums(edge - edges.begin(), r) += band.chances(k, 0);
    }
  }
  return sums;
}

Index count_floor(double mean) { return Index(std::max(0.0, mean - count_reach(mean))); }

Index count_limit(double mean) { return Index(mean + count_reach(mean)) + 1; }

double most_count_rows(double mean) {
  return std::min(mean, count_reach(mean)) + count_reach(mean);
}

}  // namespace qestim::detail
