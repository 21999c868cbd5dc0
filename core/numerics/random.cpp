#include "core/numerics/random.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>

namespace qestim::detail {

Random::Random(std::uint64_t seed, std::uint32_t episode, std::uint32_t member,
               std::uint32_t purpose)
    : key_{static_cast<std::uint32_t>(seed), static_cast<std::uint32_t>(seed >> 32U)},
      counter_{0, episode, member, purpose} {}

/// Philox 4x32 with ten rounds: Salmon, Moraes, Dror and Shaw, "Parallel random numbers: as easy as
/// 1, 2, 3", SC11 (2011). Every seeded result depends on these bits.
std::array<std::uint32_t, 4> Random::next_block() {
  constexpr int kRounds = 10;
  constexpr std::array<std::uint64_t, 2> kMultipliers{0xD2511F53, 0xCD9E8D57};
  constexpr std::array<std::uint32_t, 2> kKeySteps{0x9E3779B9, 0xBB67AE85};
  std::array<std::uint32_t, 4> block = counter_;
  std::array<std::uint32_t, 2> key = key_;
  ++counter_[0];
#pragma GCC unroll 10
  for (int round = 0; round < kRounds; ++round) {
    const std::uint64_t first = kMultipliers[0] * block[0];
    const std::uint64_t second = kMultipliers[1] * block[2];
    block = {static_cast<std::uint32_t>(second >> 32U) ^ block[1] ^ key[0],
             static_cast<std::uint32_t>(second),
             static_cast<std::uint32_t>(first >> 32U) ^ block[3] ^ key[1],
             static_cast<std::uint32_t>(first)};
    key = {key[0] + kKeySteps[0], key[1] + kKeySteps[1]};
  }
  return block;
}

std::uint32_t Random::bits() {
  if (unused_ == 0) {
    block_ = next_block();
    unused_ = block_.size();
  }
  return block_[--unused_];
}

double Random::uniform() {
  const std::uint64_t high = bits();
  const std::uint64_t mantissa = (high << 20U) | (bits() >> 12U);
  return (static_cast<double>(mantissa) + 0.5) * 0x1p-52;
}

double Random::normal() {
  const double radius = std::sqrt(-2 * std::log(uniform()));
  return radius * std::cos(2 * std::numbers::pi * uniform());
}

int Random::below(int count) { return std::min(count - 1, static_cast<int>(uniform() * count)); }

void Random::fill(std::span<std::uint32_t> words) {
  std::size_t done = 0;
  for (; done + 4 <= words.size(); done += 4) std::ranges::copy(next_block(), &words[done]);
  if (done < words.size()) std::copy_n(next_block().begin(), words.size() - done, &words[done]);
}

}  // namespace qestim::detail
