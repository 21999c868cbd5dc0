#include "core/numerics/random.hpp"

#include <Random123/philox.h>

#include <algorithm>
#include <cmath>
#include <numbers>

namespace qestim::detail {

Random::Random(std::uint64_t seed, std::uint32_t episode, std::uint32_t member,
               std::uint32_t purpose)
    : key_{static_cast<std::uint32_t>(seed), static_cast<std::uint32_t>(seed >> 32U)},
      counter_{0, episode, member, purpose} {}

std::array<std::uint32_t, 4> Random::next_block() {
  const philox4x32_ctr_t counter{{counter_[0]++, counter_[1], counter_[2], counter_[3]}};
  const philox4x32_key_t key{{key_[0], key_[1]}};
  const philox4x32_ctr_t block = philox4x32(counter, key);
  return {block.v[0], block.v[1], block.v[2], block.v[3]};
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
