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
  void exchange(std::span<const Parcel> sent, std::span<const Parcel> received) const override;

 private:
  World group_;
  MPI_Comm communicator_;
};

}  // namespace qestim::detail
