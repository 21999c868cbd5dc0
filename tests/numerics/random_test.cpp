#include "core/numerics/random.hpp"

#include <gtest/gtest.h>

namespace qestim::detail {
namespace {

TEST(Random, MatchesThePublishedPhiloxVector) {
  std::array<std::uint32_t, 4> words{};
  Random(0).fill(words);
  EXPECT_EQ(words, (std::array<std::uint32_t, 4>{0x6627e8d5, 0xe169c58d, 0xbc57ac4c, 0x9b00dbd8}));
}

// The answers are those of Random123 1.14, the generator's own library.
TEST(Random, GivesPhiloxForAnyKeyAndCounter) {
  using Block = std::array<std::uint32_t, 4>;
  std::array<std::uint32_t, 4004> words{};
  const auto block = [&](std::size_t k) {
    return Block{words.at(4 * k), words.at(4 * k + 1), words.at(4 * k + 2), words.at(4 * k + 3)};
  };
  Random(0x299f31d0'a4093822, 0x85a308d3, 0x13198a2e, 0x03707344).fill(words);
  EXPECT_EQ(block(0), (Block{0x3f6d24d7, 0x529108a0, 0xf8a37e29, 0xe7a9b43b}));
  EXPECT_EQ(block(1000), (Block{0xdcf22859, 0x70d79da4, 0xcfad0c8e, 0x7b1dead8}));
  Random(UINT64_MAX, UINT32_MAX, UINT32_MAX, UINT32_MAX).fill(words);
  EXPECT_EQ(block(0), (Block{0xf0c8891a, 0xa25c09bc, 0xaf8fe7a5, 0x31661961}));
}

TEST(Random, EveryKeySelectsAnotherStream) {
  const double first = Random(1, 2, 3, 4).uniform();
  EXPECT_EQ(first, Random(1, 2, 3, 4).uniform());
  for (Random other :
       {Random(9, 2, 3, 4), Random(1, 9, 3, 4), Random(1, 2, 9, 4), Random(1, 2, 3, 9)}) {
    EXPECT_NE(first, other.uniform());
  }
}

TEST(Random, NormalDrawsHaveZeroMeanAndUnitVariance) {
  Random random(7);
  constexpr int kDraws = 40000;
  double sum = 0;
  double squares = 0;
  for (int i = 0; i < kDraws; ++i) {
    const double x = random.normal();
    sum += x;
    squares += x * x;
  }
  EXPECT_NEAR(sum / kDraws, 0, 0.02);
  EXPECT_NEAR(squares / kDraws, 1, 0.03);
}

}  // namespace
}  // namespace qestim::detail
