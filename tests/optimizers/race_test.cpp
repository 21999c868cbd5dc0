#include <gtest/gtest.h>

#include "core/optimizers/multistart.hpp"

namespace qestim::detail {
namespace {

/// Whether the last of 1,024 starts stays, which trails by 1 and gains `pace` a round. The others
/// have ended, so many of them at the lead.
bool straggler_stays(int ended_at_lead, double pace) {
  constexpr int kStarts = 1024;
  constexpr int kRounds = 40;
  std::vector<double> losses(kStarts, -5);
  std::fill_n(losses.begin(), ended_at_lead, -10);
  StartRace race(kStarts);
  for (int left = kRounds - 1; left >= 0; --left) {
    losses.back() = -9 + pace * left;
    race.record(losses);
  }
  std::vector<char> running(kStarts, 0);
  running.back() = 1;
  race.prune(running);
  return running.back() != 0;
}

TEST(StartRace, WaitsForAStragglerOnlyWhileTheBestIsRare) {
  EXPECT_TRUE(straggler_stays(255, 0.01));
  EXPECT_FALSE(straggler_stays(256, 0.01));
  EXPECT_TRUE(straggler_stays(256, 0.3));
  EXPECT_FALSE(straggler_stays(1, 0.001));
}

}  // namespace
}  // namespace qestim::detail
