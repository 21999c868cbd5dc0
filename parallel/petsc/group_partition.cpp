#include "parallel/petsc/group_partition.hpp"

#include <petscsf.h>

namespace qestim::detail {
namespace {

void reduce_in_place(std::span<double> values, MPI_Op operation, MPI_Comm communicator) {
  check_petsc(MPI_Allreduce(MPI_IN_PLACE, values.data(), static_cast<int>(values.size()),
                            MPI_DOUBLE, operation, communicator));
}

/// Moves whole chunks, within one array on each rank: from its own places to its halo's.
class ChunkExchange {
 public:
  ChunkExchange(MPI_Comm communicator, PetscInt roots, std::vector<PetscInt>& leaves,
                std::vector<PetscSFNode>& sources) {
    check_petsc(PetscSFCreate(communicator, forest_.place()));
    check_petsc(PetscSFSetGraph(forest_, roots, static_cast<PetscInt>(leaves.size()), leaves.data(),
                                PETSC_COPY_VALUES, sources.data(), PETSC_COPY_VALUES));
    check_petsc(PetscSFSetFromOptions(forest_));
    check_petsc(PetscSFSetUp(forest_));
    check_petsc(MPI_Type_contiguous(kChunk, MPI_DOUBLE, &chunk_));
    check_petsc(MPI_Type_commit(&chunk_));
  }
  ChunkExchange(const ChunkExchange&) = delete;
  ChunkExchange& operator=(const ChunkExchange&) = delete;
  ~ChunkExchange() { static_cast<void>(MPI_Type_free(&chunk_)); }

  void update(double* vector) const {
    check_petsc(PetscSFBcastBegin(forest_, chunk_, vector, vector, MPI_REPLACE));
    check_petsc(PetscSFBcastEnd(forest_, chunk_, vector, vector, MPI_REPLACE));
  }

 private:
  Owned<PetscSF, PetscSFDestroy> forest_;
  MPI_Datatype chunk_ = MPI_DATATYPE_NULL;
};

}  // namespace

GroupPartition::GroupPartition(const World& group)
    : group_(group),
      communicator_(group.size() == 1 ? PETSC_COMM_SELF : MPI_Comm_f2c(group.fortran_handle())) {}

Partition::Halo GroupPartition::make_halo(const HeldChunks& chunks, Index coordinates) const {
  if (size() == 1) return Partition::make_halo(chunks, coordinates);
  // Per rank: the chunks that it holds, and the place of its first own one.
  std::vector<double> shapes(2 * static_cast<std::size_t>(size()));
  const Index held = std::ssize(chunks.held);
  shapes[2 * rank()] = static_cast<double>(held);
  shapes[2 * rank() + 1] = static_cast<double>(chunks.first_owned);
  take_sums(shapes);

  std::vector<PetscInt> leaves;
  std::vector<PetscSFNode> sources;
  for (Index order = 0; order < chunks.orders; ++order) {
    int owner = 0;
    for (Index place = 0; place < held; ++place) {
      const Index first = chunks.held[place] * kChunk;
      if (first < 0 || first >= coordinates) continue;
      while (first >= first_coordinate(owner + 1, coordinates)) ++owner;
      if (owner == rank()) continue;
      const auto start = static_cast<Index>(static_cast<double>(order) * shapes[2 * owner] +
                                            shapes[2 * owner + 1]);
      leaves.push_back(static_cast<PetscInt>(order * held + place));
      sources.push_back(
          {owner,
           static_cast<PetscInt>(start + (first - first_coordinate(owner, coordinates)) / kChunk)});
    }
  }
  const auto exchange = std::make_shared<ChunkExchange>(
      communicator_, static_cast<PetscInt>(chunks.orders * held), leaves, sources);
  return [exchange](double* vector) { exchange->update(vector); };
}

void GroupPartition::take_largest(std::span<double> values) const {
  reduce_in_place(values, MPI_MAX, communicator_);
}

void GroupPartition::take_sums(std::span<double> values) const {
  reduce_in_place(values, MPI_SUM, communicator_);
}

void GroupPartition::exchange(std::span<const Parcel> sent,
                              std::span<const Parcel> received) const {
  const auto of_world = [](std::span<const Parcel> parcels) {
    std::vector<World::Parcel> own;
    for (const Parcel& parcel : parcels) own.push_back({parcel.peer, parcel.values});
    return own;
  };
  group_.exchange(of_world(sent), of_world(received));
}

}  // namespace qestim::detail
