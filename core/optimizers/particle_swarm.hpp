#pragma once

#include "core/optimizers/breeder.hpp"
#include "core/optimizers/options.hpp"

namespace qestim::detail {

/// v = c0 v + c1 rand (own best - x) + c2 rand (swarm's best - x), then x += v, with new random
/// numbers for every variable. The members are the particles' best points, and the trials their
/// positions.
class ParticleSwarm final : public Breeder {
 public:
  ParticleSwarm(const SearchSpace& space, const SwarmConstants& constants, std::uint64_t seed,
                const Shard& shard);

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
  SwarmConstants constants_;
  std::uint64_t seed_;
  int first_;
  /// All the state, beside the two generations.
  std::vector<Point> velocities_;
  std::int64_t episode_ = 0;
  int leader_ = 0;
  std::vector<std::uint64_t> words_;
};

}  // namespace qestim::detail
