#pragma once

#include <array>
#include <cstdint>
#include <span>

namespace qestim::detail {

/// Counter-based random numbers (Philox 4x32). A stream depends on its keys alone, never on the
/// rank that draws it or on what was drawn before, so it needs no checkpoint.
class Random {
 public:
  /// `purpose` separates streams that share the other keys.
  explicit Random(std::uint64_t seed, std::uint32_t episode = 0, std::uint32_t member = 0,
                  std::uint32_t purpose = 0);

  [[nodiscard]] std::uint32_t bits();
  /// In the open interval (0, 1).
  [[nodiscard]] double uniform();
  [[nodiscard]] double normal();
  /// From 0 to `count` - 1.
  [[nodiscard]] int below(int count);
  /// Many words at once, from blocks of the stream that no other call has used.
  void fill(std::span<std::uint32_t> words);

 private:
  std::array<std::uint32_t, 4> next_block();

  std::array<std::uint32_t, 2> key_;
  std::array<std::uint32_t, 4> counter_;
  std::array<std::uint32_t, 4> block_{};
  std::size_t unused_ = 0;
};

}  // namespace qestim::detail
