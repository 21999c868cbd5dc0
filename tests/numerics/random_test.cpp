#include "core/numerics/random.hpp"

#include <gtest/gtest.h>

namespace qestim::detail {
namespace {

TEST(Random, MatchesThePublishedPhiloxVector) {
  std::array<std::uint32_t, 4> words{};
  Random(0).fill(words);
  EXPECT_EQ(words, (std::array<std::uint32_t, 4>{0x6627e8d5, 0xe169c58d, 0xbc57ac4c, 0x9b00dbd8}));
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
