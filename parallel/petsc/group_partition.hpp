#pragma once

#include "core/generator/partition.hpp"
#include "parallel/petsc/handles.hpp"
#include "parallel/world.hpp"

namespace qestim::detail {

/// The ranks of a group as the owners of a state's rows. Halos travel by PETSc's star forests.
class GroupPartition final : public Partition {
 public:
  explicit GroupPartition(const World& group);

  [[nodiscard]] const World& group() const { return group_; }
  [[nodiscard]] MPI_Comm communicator() const { return communicator_; }

  [[nodiscard]] int rank() const override { return group_.rank(); }
  [[nodiscard]] int size() const override { return group_.size(); }
  [[nodiscard]] Halo make_halo(const HeldChunks& chunks, Index coordinates) const override;
  void take_largest(std::span<double> values) const override;
  void take_sums(std::span<double> values) const override;

  /// Hands each rank its coordinates of the leader's `whole`, and takes them back. Collective.
  [[nodiscard]] RealMatrix scatter(RealMatrix* whole, Index orders, Index coordinates) const;
  void gather(RealMatrix& own, RealMatrix* whole) const;

 private:
  [[nodiscard]] std::vector<World::Parcel> parcels_of(RealMatrix& whole) const;

  World group_;
  MPI_Comm communicator_;
};

}  // namespace qestim::detail
