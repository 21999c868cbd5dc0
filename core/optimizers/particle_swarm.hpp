#pragma once

#include <array>

#include "core/optimizers/breeder.hpp"
#include "core/optimizers/methods.hpp"

namespace qestim::detail {

/// v = c0 v + c1 rand (own best - x) + c2 rand (swarm's best - x), then x += v, with new random
/// numbers for every variable. The members are the particles' best points, and the trials their
/// positions. The defaults are Clerc and Kennedy's constriction, IEEE Trans. Evol. Comput. 6, 58
/// (2002).
class ParticleSwarm final : public Breeder {
 public:
  static constexpr auto kConstants =
      std::to_array<Constant>({{"c0", Constant::Kind::kWithin, 0, 10},
                               {"c1", Constant::Kind::kWithin, 0, 10},
                               {"c2", Constant::Kind::kWithin, 0, 10}});

  ParticleSwarm(const SearchSpace& space, const SearchOptions& options, const Shard& shard);

  void start(const Generation& members, Generation& trials) override;
  void plan(std::int64_t episode, const Generation& members) override;
  [[nodiscard]] std::span<const int> donors(int /*member*/) const override { return {&leader_, 1}; }
  [[nodiscard]] std::optional<int> sole_donor() const override { return leader_; }
  void ask(int member, std::span<const std::span<const double>> points,
           std::span<double> trial) override;
  void tell(Generation& members, Generation& trials) override;
  void keep_member(const Archive& archive, int member, Generation& trials) override;

 private:
  const SearchSpace& space_;
  double c0_;
  double c1_;
  double c2_;
  /// Every so many episodes all particles move to the best point; 0 for never.
  std::int64_t reset_period_;
  std::uint64_t seed_;
  int first_;
  /// All the state, beside the two generations.
  std::vector<Point> velocities_;
  std::int64_t episode_ = 0;
  int leader_ = 0;
  std::vector<std::uint64_t> words_;
};

}  // namespace qestim::detail
