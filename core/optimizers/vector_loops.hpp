#pragma once

#include <cstdint>
#include <span>

#include "core/optimizers/problem.hpp"

// The optimisers' loops over all variables. Each is compiled for several vector widths, chosen at
// run time, and rounds alike at all of them. An output never overlaps an input.
namespace qestim::detail::loops {

using Values = std::span<const double>;
using Slots = std::span<double>;

void copy(Values from, Slots to);
[[nodiscard]] double dot(Values a, Values b);
[[nodiscard]] bool all_finite(Values values);
/// sum += factor * term
void add_scaled(double factor, Values term, Slots sum);

/// Many random bits for little: SplitMix64's hash of a counter that starts at a random place.
void fill_bits(Random& random, std::span<std::uint64_t> words);

/// Entries `first` and on of a list of nearly normal numbers of unit variance, which are sums of
/// four uniform ones. Each depends on its place in the list alone, so ranks can share the list.
void fill_noise(Random& random, std::size_t first, Slots noise);

/// The mutant is from + c (base - from) + c (plus - minus).
struct Mutation {
  Values parent;
  Values from;
  Values base;
  Values plus;
  Values minus;
  double c = 0;
};

/// Neighbouring variables, up to `end`, that have the same bounds.
struct BoundedRun {
  std::size_t end = 0;
  double lower = 0;
  double upper = 0;
};

/// A mutation waits for memory, and these spare it two of its seven lists.
[[nodiscard]] std::vector<BoundedRun> bounded_runs(const SearchSpace& space);

/// The parent where the bit of `kept` is set; elsewhere the mutant, inside the bounds.
void mutate(std::span<const BoundedRun> runs, const Mutation& mutation,
            std::span<const std::uint64_t> kept, Slots trial);

/// A particle's step. `noise` has two random bytes per variable.
struct Flight {
  Values own_best;
  Values best;
  std::span<const std::byte> noise;
  double c0 = 0;
  double c1 = 0;
  double c2 = 0;
  /// In scales.
  double top_speed = 0;
};

void fly(const SearchSpace& space, const Flight& flight, Slots velocity, Slots position);

/// Updates the moments of gradient * scale / `loss_unit`, and then moves from `from` by
/// (rate + relative_rate * scale) mean / (sqrt(mean_square) + guard).
struct AdamStep {
  Values from;
  Values gradient;
  double loss_unit = 1;
  double beta1 = 0;
  double beta2 = 0;
  double rate = 0;
  double relative_rate = 0;
  double guard = 0;
};

void take_adam_step(const SearchSpace& space, const AdamStep& step, Slots mean, Slots mean_square,
                    Slots point);

}  // namespace qestim::detail::loops
