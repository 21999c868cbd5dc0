// What every method promises.
#include <gtest/gtest.h>

#include "tests/optimizers/landscapes.hpp"

namespace qestim::detail::landscapes {
namespace {

class EveryMethod : public testing::TestWithParam<std::string_view> {};
class EveryMinimiser : public testing::TestWithParam<std::string_view> {};

std::string method_label(const testing::TestParamInfo<std::string_view>& tested) {
  std::string name(tested.param);
  std::erase(name, '-');
  return name;
}

INSTANTIATE_TEST_SUITE_P(Search, EveryMethod, testing::ValuesIn(every_method), method_label);
INSTANTIATE_TEST_SUITE_P(Search, EveryMinimiser,
                         testing::ValuesIn(every_method.begin(), every_method.end() - 1),
                         method_label);

TEST_P(EveryMinimiser, FindsTheBottomOfABowl) {
  Landscape problem(bowl(), Point(6, -0.5));
  const SearchResult result = search({}, problem, options_for(GetParam()));
  EXPECT_NEAR(result.loss, 1, 1e-7);
  EXPECT_NEAR(result.best[1], 0.6, 1e-3);
  EXPECT_EQ(result.evaluations, problem.evaluations);
  if (method_named(GetParam()).ending == Method::Ending::kCollapses) {
    EXPECT_EQ(result.stop, "further starts found nothing better");
  } else if (GetParam() != "auto-grape") {
    EXPECT_EQ(result.stop, "converged");
  }
}

TEST_P(EveryMinimiser, FindsAMinimumOnTheBounds) {
  Landscape problem(bowl(), Point(3, 0), -2, 0.5);
  const SearchResult result = search({}, problem, options_for(GetParam()));
  EXPECT_NEAR(result.loss, 1 + std::sqrt(10.0) * 0.01 + 10 * 0.16, 1e-7);
}

TEST_P(EveryMinimiser, NeedsNoBounds) {
  Landscape problem(bowl(), Point(3, 0), -HUGE_VAL, HUGE_VAL);
  EXPECT_NEAR(search({}, problem, options_for(GetParam())).loss, 1, 1e-7);
}

TEST_P(EveryMinimiser, LeavesAGuessThatHasNoValue) {
  const auto holed = [](const Point& x, Point& gradient) {
    return std::abs(x[0] + 1) < 0.05 || x[1] > 0.7 ? HUGE_VAL : bowl()(x, gradient);
  };
  Landscape problem(holed, {-1, 0, 0});
  problem.box.lower[0] = -1;
  const SearchResult result = search({}, problem, options_for(GetParam()));
  EXPECT_EQ(result.initial_loss, HUGE_VAL);
  EXPECT_NEAR(result.loss, 1, 1e-6);
}

TEST_P(EveryMinimiser, EndsWhereNothingHasAValue) {
  Landscape problem([](const Point&, Point&) { return HUGE_VAL; }, Point(2, 0));
  const SearchResult result = search({}, problem, options_for(GetParam(), 30));
  EXPECT_EQ(result.loss, HUGE_VAL);
  EXPECT_EQ(result.best, Point(2, 0));
  EXPECT_NE(result.stop, "converged");
}

TEST_P(EveryMinimiser, StopsAtATarget) {
  Landscape problem(bowl(), Point(4, -0.5));
  SearchOptions options = options_for(GetParam());
  options.target_loss = 1.5;
  const SearchResult result = search({}, problem, options);
  EXPECT_EQ(result.stop, "reached the target");
  EXPECT_LE(result.loss, 1.5);
  EXPECT_GT(result.losses.at(result.losses.size() - 2), 1.5);
}

TEST_P(EveryMethod, RepeatsItsLogInAnyUnits) {
  // Powers of two change no rounding, so any difference would be a threshold that has a unit.
  const SearchOptions options = options_for(GetParam(), 60);
  Landscape plain(bowl(), Point(4, -0.5));
  Landscape scaled(bowl(), Point(4, -0.5), -2, 2, 0x1p40, 0x1p-90);
  const SearchResult expected = search({}, plain, options);
  SearchResult result = search({}, scaled, options);
  for (double& loss : result.losses) loss *= 0x1p90;
  for (double& value : result.best) value *= 0x1p-40;
  EXPECT_EQ(result.losses, expected.losses);
  EXPECT_EQ(result.best, expected.best);
}

TEST_P(EveryMethod, EvaluatesEveryGuessUnchanged) {
  Landscape problem(bowl(), Point(2, -0.5));
  problem.box.guesses.insert(problem.box.guesses.end(), {{1, 1}, {0, 1}, {1, 0}, {0.3, 0.6}});
  SearchOptions options = options_for(GetParam(), 1);
  options.population = 4;
  const SearchResult result = search({}, problem, options);
  EXPECT_EQ(result.best, (Point{0.3, 0.6}));
  EXPECT_EQ(result.initial_loss, problem.loss_at(Point(2, -0.5)));
}

TEST_P(EveryMethod, ReportsEachEpisodeWithItsPoint) {
  Landscape problem(bowl(), Point(4, -0.5));
  SearchOptions options = options_for(GetParam(), 40);
  options.save_all = true;
  std::vector<double> seen;
  double fraction = 0;
  const SearchResult result = search({}, problem, options, [&](const EpisodeReport& report) {
    seen.push_back(problem.loss_at(report.point));
    EXPECT_EQ(report.episode, std::ssize(seen));
    EXPECT_LE(report.best_loss, report.loss);
    EXPECT_GE(report.fraction_done, fraction);
    fraction = report.fraction_done;
  });
  EXPECT_EQ(seen, result.losses);
  EXPECT_EQ(result.episodes, std::ssize(seen));
  EXPECT_EQ(fraction, 1);
  EXPECT_EQ(problem.loss_at(result.best), result.loss);
}

TEST(Search, RunsAGivenNumberOfEpisodesInFull) {
  for (const std::string_view method : {"auto-grape", "pso", "de", "cmaes", "nm"}) {
    Landscape problem(bowl(), Point(2, 0));
    const SearchResult result = search({}, problem, options_for(method, 1200));
    EXPECT_EQ(result.losses.size(), 1200);
    EXPECT_EQ(result.stop, "ran 1200 episodes");
  }
}

TEST(Search, DependsOnTheSeed) {
  for (const std::string_view method : {"auto", "pso", "de", "cmaes", "nm", "ddpg"}) {
    Landscape problem(bowl(), Point(4, 0));
    SearchOptions options = options_for(method, 5);
    const SearchResult first = search({}, problem, options);
    ++options.seed;
    EXPECT_NE(search({}, problem, options).losses, first.losses) << method;
  }
}

TEST(Search, RefusesAGuessOutsideTheBounds) {
  for (const double value : {3.0, std::nan("")}) {
    Landscape problem(bowl(), {0, value});
    EXPECT_THROW(static_cast<void>(search({}, problem, {})), InputError);
  }
}

}  // namespace
}  // namespace qestim::detail::landscapes
