#pragma once

#include <array>

#include "core/optimizers/methods.hpp"
#include "core/optimizers/network.hpp"
#include "core/optimizers/problem.hpp"

namespace qestim::detail {

/// Deep deterministic policy gradients (Lillicrap et al., arXiv:1509.02971). The critic learns the
/// reward to come from replayed episodes, against slowly following copies of both networks and with
/// the traces of Harutyunyan et al., arXiv:1602.04951; the actor climbs the critic's gradient.
///
/// Near an optimum, episodes differ far less than their steps do. So the critic sees only how a
/// step departs from the mean of the latest episodes, in units of their scatter. Noise and the
/// actor's rate shrink until a fifth of the noisy episodes beat the policy itself (Rechenberg).
class Ddpg {
 public:
  /// The shape of the actor, and of the critic.
  static constexpr auto kConstants =
      std::to_array<Constant>({{"layer_num", Constant::Kind::kWhole, 1, 100},
                               {"layer_dim", Constant::Kind::kWhole, 1, 100'000}});

  Ddpg(Environment& environment, const SearchOptions& options);

  /// Plays episode number `episode`, from 1, learns from it, and returns its total reward. The
  /// environment then holds its point. Every tenth episode and the last are played without noise.
  double play(std::int64_t episode);
  /// Saves or restores all that it has learnt and seen.
  void keep(const Archive& archive);

  [[nodiscard]] static SearchCost cost(const SearchShare& share);

 private:
  using Batch = Network::Batch;

  /// How far what was seen, the actions and the total rewards stray from their means.
  struct Scatter {
    float seen = 0;
    float action = 0;
    float reward = 0;
  };

  /// Writes the steps into `game_`.
  double act(Random& random, double noise);
  [[nodiscard]] Eigen::Index games_stored() const;
  void measure_replay();
  void learn(Random& random);
  /// Makes the critic's input from the sample, with `actions_` in place of its own.
  void present_sample();
  void train_critic();
  void train_actor();

  Environment& environment_;
  std::uint64_t seed_;
  std::int64_t episodes_;
  Eigen::Index observed_size_;
  Eigen::Index horizon_;
  /// The observation, and a mark for the number of the step.
  Eigen::Index seen_size_;
  Eigen::Index action_size_;
  /// A step of Adam changes the output of a wide network more.
  float rate_factor_;

  Network actor_;
  Network critic_;
  Network target_actor_;
  Network target_critic_;
  double noise_;
  /// Of the last episode without noise; infinite before the first.
  double policy_reward_ = HUGE_VAL;
  /// A column per step: what was seen, the action, the reward. The replay has the latest noisy
  /// games.
  Batch game_;
  Batch replay_;
  std::int64_t noisy_games_ = 0;

  Batch mean_game_;
  Scatter scatter_;
  Batch sample_;
  Batch seen_;
  Batch actions_;
  Batch judged_;
  Batch error_;
};

}  // namespace qestim::detail
