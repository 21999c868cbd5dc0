#include "core/optimizers/slope_check.hpp"

#include <gtest/gtest.h>

#include <cmath>
#include <functional>

namespace qestim::detail {
namespace {

using Verdict = SlopeComparison::Verdict;

/// The sum of 2 + sin(x / unit) over 500 variables, with a gradient that may be spoilt.
struct Ripples final : Problem {
  static constexpr std::size_t kSize = 500;

  explicit Ripples(double unit = 1)
      : room{Point(kSize, -HUGE_VAL), Point(kSize, HUGE_VAL), Point(kSize, unit), {}} {}

  [[nodiscard]] const SearchSpace& space() const override { return room; }
  void draw(Random& random, double /*spread*/, std::span<double> point) const override {
    for (double& x : point) x = room.scale[0] * random.uniform();
  }
  void normalise(std::span<double> /*point*/) const override {}

  void evaluate(std::span<const std::span<const double>> points, std::span<double> losses,
                std::span<const std::span<double>> gradients) override {
    const double unit = room.scale[0];
    for (std::size_t k = 0; k < points.size(); ++k) {
      losses[k] = noise * jitter.normal();
      for (const double x : points[k]) losses[k] += 2 + std::sin(x / unit);
      if (gradients.empty()) continue;
      for (std::size_t j = 0; j < kSize; ++j)
        gradients[k][j] = std::cos(points[k][j] / unit) / unit;
      spoil(gradients[k]);
    }
  }

  Verdict verdict(std::size_t first = 0) {
    Random random(7);
    Point point(kSize);
    draw(random, 1, point);
    return compare_slopes(*this, point, first, kSize - first, random).verdict();
  }

  SearchSpace room;
  std::function<void(std::span<double>)> spoil = [](std::span<double>) {};
  double noise = 0;
  Random jitter{1};
};

TEST(GradientCheck, PassesATrueGradientAndCatchesOneEntryInAnyUnits) {
  for (const double unit : {1e-12, 1.0, 1e12}) {
    Ripples problem(unit);
    EXPECT_EQ(problem.verdict(), Verdict::kAgree);
    problem.spoil = [](std::span<double> gradient) { gradient[123] *= 1.001; };
    EXPECT_EQ(problem.verdict(), Verdict::kDisagree);
    EXPECT_EQ(problem.verdict(124), Verdict::kAgree);
  }
}

TEST(GradientCheck, CatchesAGradientThatIsScaledZeroOrNoNumber) {
  for (const double factor : {1.0001, -1.0, 0.0, std::nan("")}) {
    Ripples problem;
    problem.spoil = [&](std::span<double> gradient) {
      for (double& slope : gradient) slope *= factor;
    };
    EXPECT_EQ(problem.verdict(), Verdict::kDisagree) << factor;
  }
}

TEST(GradientCheck, ConfirmsNothingWithNoisyDifferences) {
  Ripples problem;
  problem.noise = 1e-3;
  for (int turn = 0; turn < 50; ++turn) EXPECT_EQ(problem.verdict(), Verdict::kUnclear) << turn;
}

}  // namespace
}  // namespace qestim::detail
