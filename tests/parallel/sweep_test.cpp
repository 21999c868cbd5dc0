#include <gmock/gmock.h>

#include <cmath>
#include <numeric>
#include <random>
#include <thread>

#include "parallel/sweep/crew.hpp"

namespace qestim::detail {
namespace {

/// It gains in proportion up to `most` ranks.
PointCost scaling_cost(double seconds, int most, double move_seconds = 0) {
  PointCost cost{{{1, seconds}}, move_seconds};
  if (most > 1) cost.steps.push_back({most, seconds / most});
  return cost;
}

std::vector<std::size_t> numbers_below(std::size_t count) {
  std::vector<std::size_t> points(count);
  std::iota(points.begin(), points.end(), 0);
  return points;
}

TEST(Dealer, DealsTheDearestFirstToGroupsOfItsShare) {
  const std::vector costs{scaling_cost(1, 8), scaling_cost(6, 8), scaling_cost(1, 8)};
  const auto deals = Dealer(costs, numbers_below(3), 8).orders(0).deals;
  ASSERT_EQ(deals.size(), 3);
  EXPECT_EQ(deals[0].point, 1);
  EXPECT_THAT(deals[0].ranks, ::testing::ElementsAre(2, 3, 4, 5, 6, 7));
  EXPECT_THAT(deals[2].ranks, ::testing::ElementsAre(0));
}

TEST(Dealer, TwoLargeAndTwoSmallPointsTakeHalfAsLongOnTwoRanks) {
  const std::vector costs{scaling_cost(10, 1), scaling_cost(1, 1), scaling_cost(1, 1),
                          scaling_cost(10, 1)};
  EXPECT_DOUBLE_EQ(forecast_sweep(costs, 2).seconds, 11);
}

TEST(Dealer, FreeRanksJoinAPointOnlyIfThatPays) {
  const auto seconds = [](double move_seconds) {
    const PointCost one = scaling_cost(10, 2, move_seconds);
    return forecast_sweep(std::vector{scaling_cost(4, 1), one, scaling_cost(3, 1)}, 2).seconds;
  };
  EXPECT_DOUBLE_EQ(seconds(0.5), 7 + 0.5 + 3.0 / 2);
  EXPECT_DOUBLE_EQ(seconds(1), 10);
  EXPECT_DOUBLE_EQ(seconds(HUGE_VAL), 10);
}

TEST(Dealer, AFollowerWaitsAndALargePointGetsTheRanksThatItNeeds) {
  std::vector costs(4, scaling_cost(1, 1));
  costs[0].follower = 2;
  costs[1].follower = 3;
  EXPECT_DOUBLE_EQ(forecast_sweep(costs, 4).seconds, 2);
  costs[3].steps = {{4, 1}};
  EXPECT_DOUBLE_EQ(forecast_sweep(costs, 4).seconds, 3);
}

TEST(Dealer, AFewOfManyRanksStartOnTheQuickestPoints) {
  std::vector costs(300, scaling_cost(1, 1));
  std::fill_n(costs.begin(), 100, scaling_cost(1e-3, 1));
  const auto deals = Dealer(costs, numbers_below(300), 64).orders(0).deals;
  EXPECT_EQ(deals.size(), 63);
  EXPECT_EQ(std::ranges::count_if(deals, [](const auto& deal) { return deal.point < 100; }), 4);
  EXPECT_LT(forecast_sweep(costs, 64).seconds, 4.01);
}

TEST(Dealer, KeepsAThousandRanksBusy) {
  std::mt19937 random(1);
  std::vector<PointCost> costs;
  double work = 0;
  for (int k = 0; k < 5000; ++k) {
    costs.push_back(scaling_cost(std::pow(100, std::uniform_real_distribution<>()(random)), 1));
    work += costs.back().work();
  }
  EXPECT_GT(work / 1024 / forecast_sweep(costs, 1024).seconds, 0.95);
}

/// A point counts to its length, all ranks of its group in step. Its count stands for a checkpoint.
class CountingSweep final : public PointWorker, public SweepListener {
 public:
  CountingSweep(std::vector<int> lengths, std::size_t stop_after)
      : counts(lengths.size()), lengths_(std::move(lengths)), stop_after_(stop_after) {}

  Outcome run(const World& group, const Dealer::Deal& deal, const std::string& brief) override {
    int count = std::stoi(brief);
    for (std::string pause; count < lengths_[deal.point] && pause.empty(); ++count) {
      group.is_master() ? crew.tell("counting") : std::this_thread::sleep_for(lag);
      pause = crew.pause_wanted();
      group.broadcast(pause);
    }
    // Long enough that MPI cannot send it in one go.
    return {std::to_string(count) + std::string(deal.point % 4 * 50'000, ' '),
            count < lengths_[deal.point]};
  }

  std::string brief(std::size_t point) override { return std::to_string(counts[point]); }
  void hear(std::size_t /*point*/, const std::string& /*news*/) override { ++news; }
  void receive(std::size_t point, const std::string& report, bool has_paused) override {
    counts[point] = std::stoi(report);
    if (!has_paused) finished.push_back(point);
  }
  std::string watch(const Dealer& /*dealer*/, bool is_free) override {
    return is_free && finished.size() >= stop_after_ ? "enough" : "";
  }

  SweepCrew crew{World::everyone(), *this};
  std::vector<int> counts;
  std::vector<std::size_t> finished;
  int news = 0;
  /// Of all ranks but a point's leader, in each count.
  std::chrono::milliseconds lag{0};

 private:
  std::vector<int> lengths_;
  std::size_t stop_after_;
};

TEST(SweepCrew, EndsThoughARankIsDismissedWithinItsLastPoint) {
  const World world = World::everyone();
  CountingSweep sweep({1}, 2);
  sweep.lag = std::chrono::milliseconds(100);
  const std::vector costs{scaling_cost(100, world.size())};
  Dealer dealer(costs, numbers_below(1), world.size());
  EXPECT_EQ(world.is_master() ? sweep.crew.run(&dealer, &sweep) : sweep.crew.run(nullptr, nullptr),
            "");
  EXPECT_EQ(sweep.counts[0], world.is_master() ? 1 : 0);
}

TEST(SweepCrew, RunsEveryPointOnceWhateverItsEstimate) {
  const World world = World::everyone();
  for (unsigned seed = 0; seed < 20; ++seed) {
    std::mt19937 random(seed);
    const std::size_t count = 1 + random() % 30;
    std::vector<int> lengths;
    std::vector<PointCost> costs;
    for (std::size_t point = 0; point < count; ++point) {
      lengths.push_back(1 + int(random() % 200));
      costs.push_back(scaling_cost(double(1 + random() % 100), 1 + int(random() % world.size())));
      if (point >= 2 && seed % 3 == 0) costs[point - 2].follower = point;
    }
    const bool stops = seed % 4 == 1;
    CountingSweep sweep(lengths, stops ? count / 3 : count + 1);
    Dealer dealer(costs, numbers_below(count), world.size());
    if (!world.is_master()) {
      EXPECT_EQ(sweep.crew.run(nullptr, nullptr), "");
      continue;
    }
    const std::string stop = sweep.crew.run(&dealer, &sweep);
    EXPECT_EQ(stop, sweep.finished.size() == count ? "" : "enough");
    EXPECT_EQ(sweep.news, std::accumulate(sweep.counts.begin(), sweep.counts.end(), 0));
    if (stops) continue;
    EXPECT_EQ(sweep.counts, lengths);
    EXPECT_THAT(sweep.finished, ::testing::UnorderedElementsAreArray(numbers_below(count)));
    for (std::size_t point = 2; point < count && seed % 3 == 0; ++point) {
      EXPECT_LT(std::ranges::find(sweep.finished, point - 2),
                std::ranges::find(sweep.finished, point));
    }
  }
}

}  // namespace
}  // namespace qestim::detail
