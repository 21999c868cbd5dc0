// Run at several numbers of ranks. No test may leave a collective call early, so none uses ASSERT.
#include <gmock/gmock.h>

#include <numeric>

#include "parallel/launch.hpp"
#include "parallel/machine_crew.hpp"
#include "tests/optimizers/landscapes.hpp"

namespace qestim::detail::landscapes {
namespace {

using testing::StrEq;
using testing::ThrowsMessage;

/// As Open MPI's launcher or MPICH's tells it; null without one.
const char* size_of_launch() {
  const char* size = std::getenv("OMPI_COMM_WORLD_SIZE");
  return size != nullptr ? size : std::getenv("PMI_SIZE");
}

TEST(World, HasTheRanksOfTheLaunch) {
  const char* launched = size_of_launch();
  const World world = World::everyone();
  EXPECT_EQ(world.size(), launched != nullptr ? std::stoi(launched) : 1);
  EXPECT_EQ(world.ranks_on_machine(), world.size());
}

TEST(World, BroadcastsAndGathersBytes) {
  const World world = World::everyone();
  const auto bytes_of = [](int rank) { return std::string(rank * 100'000, '\0'); };
  std::string bytes = bytes_of(world.rank());
  const std::vector<std::string> all = world.gather(bytes);
  EXPECT_EQ(std::ssize(all), world.is_master() ? world.size() : 0);
  for (int rank = 0; rank < std::ssize(all); ++rank) EXPECT_TRUE(all[rank] == bytes_of(rank));
  world.broadcast(bytes, world.size() - 1);
  EXPECT_TRUE(bytes == bytes_of(world.size() - 1));
}

TEST(World, SplitsByColour) {
  const World world = World::everyone();
  const World part = world.split(world.rank() % 2);
  EXPECT_EQ(part.rank(), world.rank() / 2);
  EXPECT_EQ(part.size(), (world.size() + 1 - world.rank() % 2) / 2);
  std::string colour = std::to_string(world.rank());
  part.broadcast(colour);
  EXPECT_EQ(colour, std::to_string(world.rank() % 2));
}

TEST(World, SomeRanksFormAGroupWithoutTheOthers) {
  const World world = World::everyone();
  if (world.is_master() && world.size() > 1) return;
  std::vector<int> ranks(std::max(1, world.size() - 1));
  std::iota(ranks.begin(), ranks.end(), std::min(1, world.size() - 1));
  const World group = world.some(ranks);
  EXPECT_EQ(group.size(), std::ssize(ranks));
  EXPECT_EQ(group.ranks_on_machine(), world.ranks_on_machine());
  std::string first = std::to_string(world.rank());
  group.broadcast(first);
  EXPECT_EQ(first, std::to_string(ranks[0]));
}

TEST(World, AdoptsACallersCommunicator) {
  const World world = World::everyone();
  if (size_of_launch() == nullptr) {
    EXPECT_THROW(static_cast<void>(World::of_communicator(0)), InputError);
    return;
  }
  // The caller's communicator is freed at once; the copy lives on.
  const World adopted = World::of_communicator(world.split(world.rank() % 2).fortran_handle());
  EXPECT_EQ(adopted.rank(), world.rank() / 2);
  EXPECT_EQ(adopted.size(), (world.size() + 1 - world.rank() % 2) / 2);
  std::string first = std::to_string(world.rank());
  adopted.broadcast(first);
  EXPECT_EQ(first, std::to_string(world.rank() % 2));
}

TEST(World, ThrowsTheLowestRanksErrorEverywhere) {
  const World world = World::everyone();
  const int culprit = world.size() / 2;
  const auto work = [&] {
    if (world.rank() == culprit) throw InputError("bad input");
    if (world.rank() > culprit) throw RunError("another");
  };
  EXPECT_THAT([&] { world.together(work); }, ThrowsMessage<InputError>(StrEq("bad input")));
  EXPECT_THAT([&] { world.together([] { throw std::bad_alloc(); }); },
              ThrowsMessage<RunError>(StrEq("out of memory")));
}

TEST(MachineCrew, DoesEachPieceOnceInMemoryThatAllSee) {
  const World world = World::everyone();
  MachineCrew crew(world, {});
  const std::shared_ptr<double> memory = crew.allocate(100);
  const std::span counts(memory.get(), 100);
  for (const int pieces : {100, 1, 100}) {
    crew.share_out(pieces, [&](std::size_t piece) { ++counts[piece]; });
  }
  EXPECT_EQ(counts[0], 3);
  EXPECT_THAT(std::vector(counts.begin() + 1, counts.end()), testing::Each(2));
  crew.each([] {});
  crew.each([&] { counts[world.rank()] = -1; });
  EXPECT_EQ(std::ranges::count(counts, -1), world.size());
  EXPECT_THAT([&] { crew.share_out(1, [](std::size_t) { throw RunError("broken"); }); },
              ThrowsMessage<RunError>(StrEq("broken")));
}

/// Everything that a search gives out, as one list of numbers.
Point transcript(const World& world, const SearchOptions& options) {
  Landscape problem(options.method->name == "ri" ? bowl() : Formula(egg_box), Point(6, -0.3));
  problem.box.guesses.emplace_back(6, 0.4);
  Point all;
  const auto add = [&](std::span<const double> values) {
    all.insert(all.end(), values.begin(), values.end());
  };
  const SearchResult result =
      search(world, problem, options, [&](const EpisodeReport& report) { add(report.point); });
  if (!World::everyone().is_master()) all.clear();
  for (const Point& list : {result.best, result.losses, result.rewards}) add(list);
  for (const ScoredPoint& end : result.finalists) add(end.point);
  add(Point{result.loss, result.initial_loss, static_cast<double>(result.episodes),
            static_cast<double>(result.evaluations)});
  all.insert(all.end(), result.stop.begin(), result.stop.end());
  return all;
}

TEST(ShardedSearch, GivesWhatOneRankGives) {
  for (const std::string_view method : every_method) {
    // Two members leave a rank idle, and seven are shared unevenly.
    for (const int population : {2, 7}) {
      SearchOptions options = options_for(method, method == "ddpg" ? 30 : 250);
      options.population = population;
      options.finalists = 3;
      options.save_all = true;
      options.constants["period"] = 40;
      const Point shared = transcript(World::everyone(), options);
      EXPECT_TRUE(shared == transcript({}, options)) << method << " " << population;
    }
  }
}

TEST(ShardedSearch, RestartsAsOneRankDoesAndFindsTheBestOfManyMinima) {
  for (const std::string_view method : population_methods) {
    Landscape problem(egg_box, Point(3, -0.3));
    const SearchResult shared = search(World::everyone(), problem, options_for(method));
    const SearchResult alone = search({}, problem, options_for(method));
    EXPECT_NEAR(shared.loss, 1, 1e-7) << method;
    EXPECT_EQ(shared.losses, alone.losses) << method;
    EXPECT_EQ(shared.end_losses, alone.end_losses) << method;
  }
}

TEST(ShardedSearch, SumsADiagonalCovarianceAsOneRankDoes) {
  Landscape problem(bowl(), Point(301, 0));
  const SearchOptions options = options_for("cmaes", 30);
  EXPECT_EQ(search(World::everyone(), problem, options).best, search({}, problem, options).best);
}

TEST(ShardedSearch, SharesTheMovesOfASimplex) {
  const World world = World::everyone();
  Landscape problem(bowl(), Point(30, 0));
  SearchOptions options = options_for("nm", 20);
  options.constants["moves"] = 24;
  const SearchResult result = search(world, problem, options);
  // Each round of trials leaves a rank at most one more than its share.
  EXPECT_LE(problem.evaluations, result.evaluations / world.size() + 2 * result.episodes + 1);
  EXPECT_GE(result.evaluations, 24 * result.episodes);
  EXPECT_EQ(result.best, search({}, problem, options).best);
}

TEST(ShardedSearch, SharesTheEvaluations) {
  const World world = World::everyone();
  Landscape problem(bowl(), Point(4, 0));
  SearchOptions options = options_for("de", 10);
  options.population = 6 * world.size();
  const SearchResult result = search(world, problem, options);
  EXPECT_EQ(problem.evaluations, 66);
  EXPECT_EQ(result.evaluations, 66 * world.size());
}

TEST(ShardedSearch, MovesStartsToTheRanksThatRunShort) {
  const World world = World::everyone();
  // Only the starts that are dealt to the master are far from their end.
  const auto search_on = [&](const World& ranks, std::int64_t& own_evaluations) {
    Landscape problem(valley, Point(4, -1));
    for (int start = 1; start < 36; ++start) {
      problem.box.guesses.emplace_back(4, start % 6 == 0 ? -1 + 0.01 * start : 1 + 1e-4 * start);
    }
    SearchResult result = search(ranks, problem, options_for("lbfgs"));
    own_evaluations = problem.evaluations;
    return result;
  };
  std::int64_t own = 0;
  std::int64_t all = 0;
  const SearchResult shared = search_on(world, own);
  EXPECT_EQ(shared.end_losses, search_on({}, all).end_losses);
  // Each episode leaves a rank less than one more than its share.
  EXPECT_LT(own, all / world.size() + shared.episodes);
}

TEST(ShardedSearch, EndsEverywhereWhenOneRankFails) {
  const World world = World::everyone();
  for (const std::string_view method : every_method) {
    for (const int good_evaluations : {0, 5}) {
      const int culprit = method == "ddpg" ? 0 : world.size() - 1;
      int count = 0;
      const auto failing = [&](const Point& x, Point& gradient) {
        if (world.rank() == culprit && count++ == good_evaluations) throw RunError("broken");
        return bowl()(x, gradient);
      };
      Landscape problem(failing, Point(4, 0));
      problem.box.guesses.resize(world.size(), Point(4, 1));
      SearchOptions options = options_for(method, 20);
      options.population = 4;
      EXPECT_THAT([&] { return search(world, problem, options); },
                  ThrowsMessage<RunError>(StrEq("broken")))
          << method;
    }
  }
}

TEST(ShardedSearch, EndsEverywhereWhenTheObserverFails) {
  for (const std::string_view method : every_method) {
    for (const int episode : {2, 4}) {
      Landscape problem(bowl(), Point(4, 0));
      const auto observer = [&](const EpisodeReport& report) {
        if (report.episode == episode) throw RunError("disk full");
      };
      EXPECT_THAT(
          [&] { return search(World::everyone(), problem, options_for(method, 4), observer); },
          ThrowsMessage<RunError>(StrEq("disk full")))
          << method;
    }
  }
}

}  // namespace
}  // namespace qestim::detail::landscapes

int main(int argc, char** argv) {
  const qestim::detail::MpiSession session;
  testing::InitGoogleMock(&argc, argv);
  return RUN_ALL_TESTS();
}
