#include "core/numerics/progress.hpp"

#include <gmock/gmock.h>

#include <thread>
#include <vector>

#include "core/bayes/grid_walk.hpp"

namespace qestim::detail {
namespace {

using testing::DoubleEq;
using testing::ElementsAre;

/// Longer than a whole keeps silent.
void wait_for_next_word() { std::this_thread::sleep_for(std::chrono::milliseconds(55)); }

Progress::Listener noting(std::vector<double>& heard) {
  return [&heard](double fraction, std::int64_t /*episode*/) { heard.push_back(fraction); };
}

TEST(Progress, PartsNest) {
  std::vector<double> heard;
  const Progress whole(noting(heard));
  const Progress second_half(1, 2, 2);
  {
    const Progress inner(0.2, 0.6);
    wait_for_next_word();
    Progress::reach(0.5);
    EXPECT_DOUBLE_EQ(heard.back(), 0.7);
    const Progress of_no_length(1, 1);
    wait_for_next_word();
    Progress::reach(0.1);
    EXPECT_DOUBLE_EQ(heard.back(), 0.8);
  }
  wait_for_next_word();
  Progress::reach(0.9);
  EXPECT_DOUBLE_EQ(heard.back(), 0.95);
}

TEST(Progress, AWholeMaySilenceItsWorkOrPassItOn) {
  std::vector<double> heard;
  const Progress whole(noting(heard));
  {
    const Progress silence(nullptr);
    const Progress part(0.5, 1);
    Progress::reach(1);
  }
  EXPECT_TRUE(heard.empty());
  const Progress relay([](double share, std::int64_t /*episode*/) { Progress::reach(share / 2); });
  Progress::reach(0.5);
  EXPECT_THAT(heard, ElementsAre(0.25));
}

TEST(Progress, AGridTellsTheShareOfItsPoints) {
  std::vector<double> heard;
  const Progress whole(noting(heard));
  const Team alone;
  GridWalk walk(alone, "grid", 10, GridWalk::Deal::kEvenly, {});
  walk.run(4, [](Stretch /*batch*/) { wait_for_next_word(); });
  EXPECT_THAT(heard, ElementsAre(0, DoubleEq(0.4), DoubleEq(0.8)));
}

}  // namespace
}  // namespace qestim::detail
