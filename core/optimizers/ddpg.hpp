#pragma once

#include <array>

#include "core/optimizers/methods.hpp"
#include "core/optimizers/network.hpp"
#include "core/optimizers/problem.hpp"

namespace qestim::detail {

/// Deep deterministic policy gradients (Lillicrap et al., arXiv:1509.02971). The critic learns the
/// reward to come from replayed steps, against slowly following copies of both networks; the actor
/// climbs the critic's gradient. Both also see how much of the episode has passed.
class Ddpg {
 public:
  /// The shape of the actor, and of the critic.
  static constexpr auto kConstants =
      std::to_array<Constant>({{"layer_num", Constant::Kind::kWhole, 1, 100},
                               {"layer_dim", Constant::Kind::kWhole, 1, 100'000}});

  /// The exploration narrows towards the last of the planned episodes.
  Ddpg(Environment& environment, const SearchOptions& options);

  /// Plays episode number `episode`, from 1, learns from it, and returns its total reward. The
  /// environment then holds its point. Every tenth episode and the last are played without noise.
  double play(std::int64_t episode);
  /// Saves or restores all that it has learnt and seen.
  void keep(const Archive& archive);

  [[nodiscard]] static SearchCost cost(const SearchShare& share);

 private:
  /// The most that the replay buffer takes.
  static constexpr Eigen::Index replay_bytes = Eigen::Index{64} << 20U;

  using Batch = Network::Batch;

  [[nodiscard]] double exploration(std::int64_t episode, Random& random) const;
  void observe(const Point& observation, int step, Batch& seen) const;
  void learn(Random& random);
  void train_critic();
  void train_actor();

  Environment& environment_;
  std::uint64_t seed_;
  std::int64_t episodes_;
  Eigen::Index seen_size_;
  Eigen::Index action_size_;

  Network actor_;
  Network critic_;
  Network target_actor_;
  Network target_critic_;
  /// A column per step: what was seen, the action, what was seen next, the reward, the discount.
  Batch replay_;
  std::int64_t steps_ = 0;
  double reward_squares_ = 0;

  Batch sample_;
  Batch seen_;
  Batch judged_;
  Batch error_;
};

}  // namespace qestim::detail
