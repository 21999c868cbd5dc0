#include "core/steppers/workload.hpp"

#include <algorithm>
#include <cmath>
#include <limits>

#include "core/kernels/series_table.hpp"

namespace qestim::detail {

double Workload::series_steps() const {
  return pieces == 0 ? 0 : pieces * std::max(1.0, std::ceil(phase / pieces / kMaxStepNorm));
}

double Workload::series_cost() const {
  const double steps = series_steps();
  return steps == 0 ? 0 : steps * series_terms(phase / steps) * product_cost;
}

double Workload::rough_series_cost() const {
  constexpr double kMostError = 1e-3;
  const double steps = series_steps();
  if (steps == 0 || rough_error() > kMostError) return std::numeric_limits<double>::infinity();
  // Twice as many runs fit a vector.
  return steps * series_table<float>().terms(phase / steps) * product_cost / 2;
}

double Workload::squaring_cost() const {
  constexpr double kMostEntries = 2e7;
  // Dense products run at a higher share of the peak than sparse ones, but each call costs.
  constexpr double kDenseWeight = 0.4;
  constexpr double kCallCost = 1500;
  if (pieces == 0 || coordinates * coordinates * orders > kMostEntries) {
    return std::numeric_limits<double>::infinity();
  }
  const double norm = phase / pieces;
  const double products = 2 * orders - 1;
  const double term = 3 * coordinates * product_cost + products * kCallCost;
  const double squaring = products * (kDenseWeight * std::pow(coordinates, 3) + kCallCost);
  return pieces * (series_terms(std::min(norm, 1.0)) * term + (1 + std::log2(1 + norm)) * squaring);
}

double Workload::rounding() const {
  return std::numeric_limits<double>::epsilon() * (2 + std::sqrt(pieces) + phase);
}

double Workload::rough_error() const {
  // A slow change can be below the last digit, and is then rounded the same way in every piece.
  return std::numeric_limits<float>::epsilon() * (2 + pieces / 4 + phase);
}

}  // namespace qestim::detail
