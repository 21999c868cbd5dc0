// Starts, stalls and restarts of the methods without gradients, and CMA-ES.
#include <gtest/gtest.h>

#include "core/optimizers/population_pace.hpp"
#include "core/optimizers/vector_loops.hpp"
#include "parallel/checkpoint_section.hpp"
#include "tests/optimizers/landscapes.hpp"

namespace qestim::detail::landscapes {
namespace {

class EveryPopulation : public testing::TestWithParam<std::string_view> {};

INSTANTIATE_TEST_SUITE_P(Search, EveryPopulation, testing::ValuesIn(population_methods),
                         [](const auto& tested) { return std::string(tested.param); });

/// A hollow of depth 1 around the origin, and one of depth 2 around (1.5, 1.5, ...).
double two_hollows(const Point& x, Point& /*gradient*/) {
  double near = 0;
  double far = 0;
  for (const double value : x) {
    near += value * value;
    far += (value - 1.5) * (value - 1.5);
  }
  return -std::max(1 / (1 + 20 * near), 2 / (1 + far));
}

TEST_P(EveryPopulation, LeavesTheHollowOfItsGuessAndTellsWhereEachStartEnded) {
  for (std::uint64_t seed = 1; seed <= 5; ++seed) {
    Landscape problem(two_hollows, Point(4, 0));
    SearchOptions options = options_for(GetParam());
    options.seed = seed;
    const SearchResult result = search({}, problem, options);
    EXPECT_NEAR(result.loss, -2, 1e-6) << seed;
    EXPECT_NEAR(result.end_losses.at(0), -1, 1e-6) << seed;
    EXPECT_EQ(std::ranges::min(result.end_losses), result.loss) << seed;
    EXPECT_GE(std::ranges::count_if(result.end_losses, [](double end) { return end < -1.999; }), 3);
  }
}

TEST_P(EveryPopulation, CountsOneStartWhileItHasNotRestarted) {
  Landscape problem(bowl(), Point(4, 0));
  const SearchResult result = search({}, problem, options_for(GetParam(), 10));
  EXPECT_EQ(result.end_losses, Point{result.loss});
}

TEST_P(EveryPopulation, TakesSuggestionsWithoutGrowingUnlessASpreadIsGiven) {
  Landscape problem(two_hollows, Point(4, 0));
  const SearchResult plain = search({}, problem, options_for(GetParam(), 1));
  problem.box.suggestions.assign(1000, Point(4, -1));
  problem.box.suggestions.front().assign(4, 1.5);
  SearchOptions options = options_for(GetParam(), 1);
  const SearchResult suggested = search({}, problem, options);
  EXPECT_EQ(suggested.loss, -2);
  EXPECT_LT(suggested.evaluations, 2 * plain.evaluations);

  options.spread = 0.01;
  options.episodes = 300;
  EXPECT_EQ(search({}, problem, options).loss, -1);
}

TEST_P(EveryPopulation, GetsAFewMembersOffABound) {
  const auto hill = [](const Point& x, Point& /*gradient*/) {
    return -1 / (1 + 30 * std::pow(x[0] + x[1] - 3.7, 2) + 5 * std::pow(x[0] - x[1], 2));
  };
  for (std::uint64_t seed = 1; seed <= 10; ++seed) {
    Landscape problem(hill, Point(2, 0));
    SearchOptions options = options_for(GetParam());
    options.seed = seed;
    options.population = 5;
    EXPECT_NEAR(search({}, problem, options).loss, -1, 1e-4) << seed;
  }
}

TEST_P(EveryPopulation, KeepsAVariableWhoseBoundsMeet) {
  Landscape problem(bowl(1), Point(3, 0));
  problem.box.lower[1] = problem.box.upper[1] = 0;
  EXPECT_NEAR(search({}, problem, options_for(GetParam())).loss, 1.36, 1e-7);
}

/// Keeps every checkpoint, in memory.
struct Snapshots final : CheckpointStore {
  using Sections = std::map<std::string, std::string>;

  Due due() override { return is_due ? Due::kSave : Due::kNothing; }
  std::string take(const std::string& name) override { return std::exchange(resumed[name], {}); }
  void begin() override { saved.emplace_back(); }
  void add(std::string_view section) override {
    saved.back().emplace(decode_section(section).name, section);
  }
  void commit(Due /*why*/) override {}

  bool is_due = false;
  Sections resumed;
  std::vector<Sections> saved;
};

TEST_P(EveryPopulation, ResumesInEveryPhaseOfItsRestarts) {
  const auto slow = [](const Point& x, Point& gradient) { return 1000 + valley(x, gradient); };
  Landscape problem(slow, Point(24, -1));
  SearchOptions options = options_for(GetParam());
  options.population = 6;
  Snapshots store;
  const std::int64_t period = options.method->episodes / 12;
  const auto pace = [&](const EpisodeReport& report) {
    store.is_due = report.episode % period == 0;
  };
  const SearchResult whole = search({}, problem, options, pace, {&store});
  EXPECT_GT(whole.end_losses.size(), 1);
  int with_shelved_start = 0;
  for (const Snapshots::Sections& sections : store.saved) {
    const Section method = decode_section(sections.at("method"));
    with_shelved_start += std::get<Point>(method.fields.at("shelved_point")).empty() ? 0 : 1;
    Snapshots later;
    later.resumed = sections;
    const SearchResult resumed = search({}, problem, options, {}, {&later});
    EXPECT_EQ(resumed.losses, whole.losses);
    EXPECT_EQ(resumed.end_losses, whole.end_losses);
  }
  EXPECT_GT(with_shelved_start, 0);
}

/// Gains for ever and ever more slowly, towards 2 around the origin and towards 1 elsewhere.
class Creeping final : public Landscape {
 public:
  Creeping()
      : Landscape(
            [this](const Point& x, Point& /*gradient*/) {
              const double slope = 1e-6 * x[0] * x[0];
              return (std::abs(x[0]) < 1 ? 2 : 1) + slope + std::pow(++calls_, -0.1);
            },
            Point(1, 0)) {
    box.scale[0] = 1e-3;
  }

 private:
  double calls_ = 0;
};

TEST(Populations, ScoutWhileTheFirstStartIsStillGaining) {
  Creeping problem;
  const SearchResult result = search({}, problem, options_for("pso"));
  EXPECT_LT(result.loss, 2);
  EXPECT_GT(result.end_losses.size(), 3);
  EXPECT_EQ(std::ranges::min(result.end_losses), result.loss);
}

TEST(PopulationPace, WaitsWhileTheMedianGains) {
  PopulationPace pace;
  for (int episode = 0; episode < 50; ++episode) pace.record(Point{1, 100.0 - episode, 200});
  EXPECT_FALSE(pace.has_stalled(1));
  EXPECT_DOUBLE_EQ(pace.last_lap(), 0.25);
  for (int episode = 0; episode < 21; ++episode) pace.record(Point{1, 51, 200});
  EXPECT_TRUE(pace.has_stalled(1));
  EXPECT_FALSE(pace.has_stalled(2));
}

TEST(CovarianceAdaptation, DrawsNoiseOfUnitVarianceInAnyPieces) {
  Point whole(100'000);
  Point piece(13);
  Random first(3);
  Random second(3);
  loops::fill_noise(first, 0, whole);
  loops::fill_noise(second, 1001, piece);
  EXPECT_TRUE(std::ranges::equal(piece, std::span(whole).subspan(1001, 13)));
  EXPECT_NEAR(loops::dot(whole, Point(whole.size(), 1)) / 1e5, 0, 0.01);
  EXPECT_NEAR(loops::dot(whole, whole) / 1e5, 1, 0.015);
}

TEST(CovarianceAdaptation, LearnsAStiffBowlThatIsTurnedFromTheAxes) {
  const auto turned = [](Point x, Point& gradient) {
    const double mean = loops::dot(x, Point(x.size(), 0.1));
    for (double& value : x) value -= 2 * mean;
    return bowl(1e6)(x, gradient);
  };
  Landscape problem(turned, Point(10, 0));
  EXPECT_NEAR(search({}, problem, options_for("cmaes", 300)).loss, 1, 1e-7);
}

TEST(CovarianceAdaptation, FollowsACurvedValley) {
  Landscape problem(valley, Point(8, -1));
  EXPECT_NEAR(search({}, problem, options_for("cmaes", 400)).loss, 1, 1e-7);
}

TEST(CovarianceAdaptation, LearnsTheWidthsOfManyVariablesWithAThirdOnABound) {
  constexpr int size = 300;
  Landscape problem(bowl(1e3), Point(size, 0), -2, 0.75);
  Point optimum(size);
  for (int i = 0; i < size; ++i) optimum[i] = std::min(0.75, 0.3 * (i % 3 + 1));
  const double least = problem.loss_at(optimum);
  EXPECT_NEAR(search({}, problem, options_for("cmaes", 1200)).loss, least, 1e-4 * least);
}

TEST(NelderMead, GainsMoreAnEpisodeByMovingSeveralVertices) {
  const auto excess_with = [](int moves) {
    Landscape problem(bowl(), Point(20, 0));
    SearchOptions options = options_for("nm", 400);
    options.constants["moves"] = moves;
    return search({}, problem, options).loss - 1;
  };
  EXPECT_LT(excess_with(10), 1e-3 * excess_with(1));
  EXPECT_THROW(excess_with(42), InputError);
}

}  // namespace
}  // namespace qestim::detail::landscapes
