#include "core/optimizers/vector_loops.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <numbers>
#include <numeric>

#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__)
#define QESTIM_EVERY_WIDTH [[gnu::target_clones("avx512f", "avx2", "default"), gnu::flatten]]
#else
#define QESTIM_EVERY_WIDTH
#endif

namespace qestim::detail::loops {
namespace {

double between(double value, double lower, double upper) {
  const double raised = value < lower ? lower : value;
  return raised > upper ? upper : raised;
}

/// The sum of term(i), in an order that no vector width changes.
template <typename Term>
double fixed_order_sum(std::size_t size, const Term& term) {
  constexpr std::size_t lanes = 16;
  std::array<double, lanes> sums{};
  std::size_t i = 0;
  for (; i + lanes <= size; i += lanes) {
#pragma omp simd
    for (std::size_t lane = 0; lane < lanes; ++lane) sums[lane] += term(i + lane);
  }
  double total = std::accumulate(sums.begin(), sums.end(), 0.0);
  for (; i < size; ++i) total += term(i);
  return total;
}

std::uint64_t random_origin(Random& random) {
  const std::uint64_t high = random.bits();
  return (high << 32U) | random.bits();
}

std::uint64_t split_mix(std::uint64_t origin, std::uint64_t place) {
  const std::uint64_t counter = origin + (place + 1) * 0x9e3779b97f4a7c15U;
  const std::uint64_t once = (counter ^ (counter >> 30U)) * 0xbf58476d1ce4e5b9U;
  const std::uint64_t twice = (once ^ (once >> 27U)) * 0x94d049bb133111ebU;
  return twice ^ (twice >> 31U);
}

}  // namespace

// std::ranges::copy from constant values does not become memmove in GCC 12.
void copy(Values from, Slots to) { std::copy(from.begin(), from.end(), to.begin()); }

QESTIM_EVERY_WIDTH double dot(Values a, Values b) {
  return fixed_order_sum(a.size(), [=](std::size_t i) { return a[i] * b[i]; });
}

QESTIM_EVERY_WIDTH bool all_finite(Values values) {
  return fixed_order_sum(values.size(), [=](std::size_t i) { return values[i] * 0; }) == 0;
}

QESTIM_EVERY_WIDTH void add_scaled(double factor, Values term, Slots sum) {
#pragma omp simd
  for (std::size_t i = 0; i < sum.size(); ++i) sum[i] += factor * term[i];
}

void fill_bits(Random& random, std::span<std::uint64_t> words) {
  const std::uint64_t origin = random_origin(random);
  for (std::size_t k = 0; k < words.size(); ++k) words[k] = split_mix(origin, k);
}

QESTIM_EVERY_WIDTH void fill_noise(Random& random, std::size_t first, Slots noise) {
  constexpr std::uint64_t alternate = 0x0000ffff0000ffffU;
  constexpr double unit = std::numbers::sqrt3 / 0x10000;
  const std::uint64_t origin = random_origin(random);
#pragma omp simd
  for (std::size_t i = 0; i < noise.size(); ++i) {
    const std::uint64_t word = split_mix(origin, first + i);
    const std::uint64_t pairs = (word & alternate) + ((word >> 16U) & alternate);
    noise[i] = unit * (static_cast<std::int32_t>(pairs + (pairs >> 32U)) - 2 * 0xffff);
  }
}

std::vector<BoundedRun> bounded_runs(const SearchSpace& space) {
  std::vector<BoundedRun> runs;
  for (std::size_t i = 0; i < space.lower.size(); ++i) {
    if (i == 0 || space.lower[i] != runs.back().lower || space.upper[i] != runs.back().upper) {
      runs.push_back({i, space.lower[i], space.upper[i]});
    }
    ++runs.back().end;
  }
  return runs;
}

QESTIM_EVERY_WIDTH void mutate(std::span<const BoundedRun> runs, const Mutation& mutation,
                               std::span<const std::uint64_t> kept, Slots trial) {
  const Mutation own = mutation;
  std::size_t first = 0;
  for (const BoundedRun run : runs) {
    while (first < run.end) {
      const std::uint64_t bits = kept[first / 64] >> (first % 64);
      const std::size_t count = std::min(64 - first % 64, run.end - first);
#pragma omp simd
      for (std::size_t k = 0; k < count; ++k) {
        const std::size_t i = first + k;
        const double parent = own.parent[i];
        const double difference = own.plus[i] - own.minus[i];
        const double from = own.from[i];
        const double mutant = from + own.c * (own.base[i] - from + difference);
        const double allowed = between(mutant, run.lower, run.upper);
        trial[i] = ((bits >> k) & 1U) != 0 ? parent : allowed;
      }
      first += count;
    }
  }
}

QESTIM_EVERY_WIDTH void fly(const SearchSpace& space, const Flight& flight, Slots velocity,
                            Slots position) {
  const Flight own = flight;
  const Values lower = space.lower;
  const Values upper = space.upper;
  const Values scale = space.scale;
  const std::size_t size = position.size();
#pragma omp simd
  for (std::size_t i = 0; i < size; ++i) {
    const double from = position[i];
    const double first = (std::to_integer<int>(own.noise[i]) + 0.5) / 256;
    const double second = (std::to_integer<int>(own.noise[size + i]) + 0.5) / 256;
    const double pull =
        own.c1 * first * (own.own_best[i] - from) + own.c2 * second * (own.best[i] - from);
    const double limit = own.top_speed * scale[i];
    const double speed = between(own.c0 * velocity[i] + pull, -limit, limit);
    const double to = between(from + speed, lower[i], upper[i]);
    position[i] = to;
    velocity[i] = to - from;
  }
}

QESTIM_EVERY_WIDTH void take_adam_step(const SearchSpace& space, const AdamStep& step, Slots mean,
                                       Slots mean_square, Slots point) {
  const AdamStep own = step;
  const Values lower = space.lower;
  const Values upper = space.upper;
  const Values scale = space.scale;
  const double per_unit = 1 / own.loss_unit;
#pragma omp simd
  for (std::size_t i = 0; i < point.size(); ++i) {
    const double slope = own.gradient[i] * scale[i] * per_unit;
    const double first = own.beta1 * mean[i] + (1 - own.beta1) * slope;
    const double second = own.beta2 * mean_square[i] + (1 - own.beta2) * slope * slope;
    const double rate = own.rate + own.relative_rate * scale[i];
    mean[i] = first;
    mean_square[i] = second;
    point[i] =
        between(own.from[i] - rate * first / (std::sqrt(second) + own.guard), lower[i], upper[i]);
  }
}

}  // namespace qestim::detail::loops
