#pragma once

#include "core/numerics/team.hpp"
#include "parallel/checkpoint.hpp"

namespace qestim::detail {

/// The ranks of a world, sharing a grid.
class RankTeam final : public Team {
 public:
  explicit RankTeam(World world, CheckpointStore* store = nullptr)
      : world_(std::move(world)), checkpoints_(world_, store) {}

  [[nodiscard]] int rank() const override { return world_.rank(); }
  [[nodiscard]] int size() const override { return world_.size(); }
  [[nodiscard]] std::vector<double> concatenate(std::span<const double> own) const override;
  [[nodiscard]] std::vector<double> collect(std::span<const double> own) const override;
  void together(const std::function<void()>& work) const override { world_.together(work); }
  [[nodiscard]] const Checkpoints& checkpoints() const override { return checkpoints_; }

 private:
  World world_;
  RankCheckpoints checkpoints_;
};

}  // namespace qestim::detail
