// A search must come to no harm from its scores in single precision, however wrong they are.
#include <gtest/gtest.h>

#include "core/optimizers/multistart.hpp"
#include "tests/optimizers/landscapes.hpp"

namespace qestim::detail {
namespace {

using landscapes::Formula;
using landscapes::Landscape;

/// A bowl, whose rough twin is wrong by a factor that depends on the point.
class MisleadingBowl final : public Landscape {
 public:
  explicit MisleadingBowl(std::function<double(const Point&, double loss)> factor)
      : Landscape(landscapes::bowl(), Point(4, -0.5)), factor_(std::move(factor)) {}

  [[nodiscard]] std::unique_ptr<Problem> rough_twin(bool /*with_gradient*/) const override {
    const Formula formula = [this](const Point& x, Point& gradient) {
      const double loss = landscapes::bowl()(x, gradient);
      return loss * factor_(x, loss);
    };
    return std::make_unique<Landscape>(formula, box.guesses.front());
  }

 private:
  std::function<double(const Point&, double)> factor_;
};

double jitter(const Point& x) { return std::sin(1e9 * (x[0] + 2 * x[1] + 3 * x[2] + 5 * x[3])); }

class RoughSearch : public testing::TestWithParam<std::string_view> {
 protected:
  static SearchResult expect_exact_optimum(MisleadingBowl& problem) {
    SearchResult result = search({}, problem, landscapes::options_for(GetParam()));
    EXPECT_NEAR(result.loss, 1, 1e-7);
    EXPECT_EQ(result.loss, problem.loss_at(result.best));
    EXPECT_EQ(result.initial_loss, problem.loss_at(problem.box.guesses.front()));
    EXPECT_TRUE(std::ranges::is_sorted(result.losses, std::greater()));
    EXPECT_EQ(result.losses.back(), result.loss);
    EXPECT_GE(result.loss, 1);
    EXPECT_GT(result.rough_evaluations, 0);
    return result;
  }
};

TEST_P(RoughSearch, GoesOnInDoublePrecision) {
  MisleadingBowl problem([](const Point& x, double) { return 1 + 1e-5 * jitter(x); });
  EXPECT_GT(expect_exact_optimum(problem).rough_evaluations, 64);
}

TEST_P(RoughSearch, PutsUpWithABias) {
  MisleadingBowl problem([](const Point& x, double) { return 1.03 + 1e-3 * x[0]; });
  const SearchResult result = expect_exact_optimum(problem);
  EXPECT_GT(result.rough_evaluations, 64);
  const auto is_best = [&](double loss) { return agrees(loss, result.loss); };
  const Agreement agreement{std::ssize(result.end_losses),
                            std::ranges::count_if(result.end_losses, is_best)};
  EXPECT_FALSE(agreement.is_rare());
}

TEST_P(RoughSearch, GivesUpAtOnceOnALargeError) {
  MisleadingBowl problem([](const Point& x, double) { return 1 + 0.1 * jitter(x); });
  EXPECT_LE(expect_exact_optimum(problem).rough_evaluations, 32);
}

TEST_P(RoughSearch, GivesUpOnScoresWithoutAValue) {
  MisleadingBowl problem([](const Point&, double) { return HUGE_VAL; });
  expect_exact_optimum(problem);
}

TEST_P(RoughSearch, SeesThroughAnErrorThatItMeetsLate) {
  MisleadingBowl problem(
      [](const Point&, double loss) { return loss < 1.05 ? 0.5 / loss / loss : 1; });
  expect_exact_optimum(problem);
}

TEST_P(RoughSearch, ReachesATargetOnlyByAnExactScore) {
  MisleadingBowl problem([](const Point&, double) { return 1 - 5e-4; });
  SearchOptions options = landscapes::options_for(GetParam());
  options.target_loss = 0.9999;
  EXPECT_NE(search({}, problem, options).stop, "reached the target");
}

INSTANTIATE_TEST_SUITE_P(Search, RoughSearch, testing::Values("auto", "de", "pso", "nm", "cmaes"),
                         [](const auto& test) { return std::string(test.param); });

}  // namespace
}  // namespace qestim::detail
