#include "core/numerics/machine_speed.hpp"

#include <algorithm>
#include <array>
#include <chrono>
#include <cmath>
#include <numeric>

namespace qestim::detail {
namespace {

/// Like the engine's work, half is products with a sparse matrix that stays in the cache, and half
/// waits for one result after another.
double seconds_of_sample() {
  constexpr std::size_t kRows = 512;
  constexpr int kProducts = 100;
  constexpr std::array<std::size_t, 6> kOffsets = {0, 1, 7, 23, 24, 61};
  std::array<double, kRows> state{1};
  std::array<double, kRows> image{};
  const auto start = std::chrono::steady_clock::now();
  for (int product = 0; product < kProducts; ++product) {
    for (std::size_t row = 0; row < kRows; ++row) {
      double sum = 1;
      for (const std::size_t offset : kOffsets) sum += 0.125 * state[(row + offset) % kRows];
      image[row] = sum;
    }
    for (std::size_t row = 1; row < kRows; ++row) state[row] = image[row] - 0.5 * state[row - 1];
  }
  // The compiler must not drop the work.
  [[maybe_unused]] const volatile double total = std::accumulate(state.begin(), state.end(), 0.0);
  return std::chrono::duration<double>(std::chrono::steady_clock::now() - start).count();
}

/// The quickest sample counts, as another process may interrupt any of them.
double measure_slowness() {
  constexpr double kReferenceSeconds = 2e-4;
  constexpr int kSamples = 8;
  double least = HUGE_VAL;
  for (int sample = 0; sample < kSamples; ++sample) least = std::min(least, seconds_of_sample());
  return least / kReferenceSeconds;
}

}  // namespace

double slowness_here() {
  // A core flips between speeds so far apart that one look says little of the next minutes. So only
  // what lies beyond that range counts.
  constexpr double kFlip = 1.3;
  static const double seen = measure_slowness();
  return std::clamp(kUsualSlowness, seen / kFlip, seen * kFlip);
}

}  // namespace qestim::detail
