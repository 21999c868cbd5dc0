#include "parallel/petsc/shared_sums.hpp"

#include "core/blocks/block_state.hpp"
#include "core/information/sld_figures.hpp"
#include "core/numerics/progress.hpp"
#include "parallel/petsc/cyclic_matrix.hpp"

namespace qestim::detail {
namespace {

std::span<double> parts_of(RealMatrix& matrix) {
  return {matrix.data(), std::size_t(matrix.size())};
}

std::span<double> parts_of(Matrix& matrix) {
  return {coordinates_of(matrix), 2 * std::size_t(matrix.size())};
}

std::vector<Partition::Parcel> parcels_of(int peer, StateJet& block) {
  std::vector<Partition::Parcel> parcels{{peer, parts_of(block.rho)}};
  for (Matrix& derivative : block.drho) parcels.push_back({peer, parts_of(derivative)});
  return parcels;
}

std::vector<Partition::Parcel> parcels_of(int peer, SldSums& sums) {
  return {{peer, parts_of(sums.fisher)},
          {peer, parts_of(sums.doubts)},
          {peer, {&sums.rank, 1}},
          {peer, {&sums.doubt_of_defect, 1}}};
}

/// The leader hands each rank the next block that has weight. Returns this rank's, which is empty
/// if there is none for it; and nothing once there is none for any.
std::optional<StateJet> next_block(const SumsRequest& request, const GroupPartition& partition,
                                   Index& next) {
  std::vector<StateJet> blocks(partition.size());
  std::vector<double> sizes(blocks.size());
  for (std::size_t peer = 0; request.state != nullptr && peer < blocks.size(); ++peer) {
    const Index count = request.state->blocks->count();
    while (next < count && !has_weight(*request.state, next)) ++next;
    if (next == count) break;
    Progress::reach(double(next) / double(count));
    blocks[peer] = trimmed_block(*request.state, next++);
    sizes[peer] = double(blocks[peer].rho.rows());
  }
  partition.group().broadcast(sizes);
  if (sizes[0] == 0) return std::nullopt;
  StateJet& own = blocks[partition.rank()];
  if (const auto rows = Index(sizes[partition.rank()]); partition.rank() > 0 && rows > 0) {
    const Matrix room(rows, rows);
    own = {room, std::vector(request.rounding.size(), room), request.noise};
    partition.exchange({}, parcels_of(0, own));
  }
  for (int peer = 1; partition.rank() == 0 && peer < partition.size() && sizes[peer] > 0; ++peer) {
    partition.exchange(parcels_of(peer, blocks[peer]), {});
  }
  return std::move(own);
}

/// Adds every rank's part to the leader's sums, in the order of the ranks.
void add_on_leader(SldSums part, const GroupPartition& partition, SldSums& sums) {
  if (partition.rank() > 0) return partition.exchange(parcels_of(0, part), {});
  for (int peer = 0; peer < partition.size(); ++peer) {
    if (peer > 0) partition.exchange({}, parcels_of(peer, part));
    add_sums(part, sums);
  }
}

}  // namespace

SldSums sums_of_blocks(const SumsRequest& request, const GroupPartition& partition) {
  SldSums sums(request.rounding.size());
  Index next = 0;
  while (const std::optional<StateJet> block = next_block(request, partition, next)) {
    SldSums part(request.rounding.size());
    if (block->rho.size() > 0) part = sld_sums_of(*block, request.rounding);
    add_on_leader(std::move(part), partition, sums);
  }
  return sums;
}

SldSums sums_of_matrix([[maybe_unused]] const SumsRequest& request,
                       [[maybe_unused]] const GroupPartition& partition) {
  SldSums sums(request.rounding.size());
#ifdef QESTIM_SCALAPACK
  const CyclicMatrices matrices(request.levels, partition);
  const auto own_part = [&](Index order) {
    return matrices.scatter(request.state != nullptr ? &part_of(*request.state, order) : nullptr);
  };
  Eigenframe frame;
  frame.vectors = matrices.diagonalise(own_part(0), frame.values);
  frame.judge_values(request.noise);
  for (Index a = 0; a < request.rounding.size(); ++a) {
    const Matrix image = matrices.product(own_part(1 + a), false, frame.vectors);
    frame.derivatives.push_back(matrices.product(frame.vectors, true, image));
  }
  SldSums part(request.rounding.size());
  if (partition.rank() == 0) add_eigenvalues(frame, part);
  add_pairs(frame, matrices.own_rows(), matrices.own_columns(), request.rounding, part);
  add_on_leader(std::move(part), partition, sums);
#endif
  return sums;
}

}  // namespace qestim::detail
