#include "benchmarks/simulated/meter.hpp"

#include <malloc.h>
#include <mpi.h>
#include <simgrid/actor.h>

#include <algorithm>
#include <new>
#include <numeric>

namespace qestim::benchmarks {
namespace {

MasterUse use;
aid_t metered_actor = -1;

bool is_metered() { return metered_actor >= 0 && sg_actor_self_get_pid() == metered_actor; }

void count_block(void* block, int sign) {
  if (!is_metered()) return;
  use.heap += sign * static_cast<std::int64_t>(malloc_usable_size(block));
  use.peak_heap = std::max(use.peak_heap, use.heap);
}

void count_traffic(std::int64_t sent, std::int64_t received, MPI_Datatype type) {
  int size = 0;
  if (!is_metered() || PMPI_Type_size(type, &size) != MPI_SUCCESS) return;
  use.sent += sent * size;
  use.received += received * size;
}

int ranks_of(MPI_Comm ranks) {
  int size = 0;
  return PMPI_Comm_size(ranks, &size) == MPI_SUCCESS ? size : 0;
}

}  // namespace

void meter_this_rank() { metered_actor = sg_actor_self_get_pid(); }

MasterUse master_use() { return use; }

}  // namespace qestim::benchmarks

using qestim::benchmarks::count_block;
using qestim::benchmarks::count_traffic;
using qestim::benchmarks::ranks_of;

[[gnu::noinline]] void* operator new(std::size_t size) {
  void* block = std::malloc(std::max<std::size_t>(size, 1));
  if (block == nullptr) throw std::bad_alloc();
  count_block(block, 1);
  return block;
}

[[gnu::noinline]] void operator delete(void* block) noexcept {
  count_block(block, -1);
  std::free(block);
}

void operator delete(void* block, std::size_t /*size*/) noexcept { operator delete(block); }

// The calls of an episode, as rank 0 sees them.

int MPI_Isend(const void* data, int count, MPI_Datatype type, int peer, int tag, MPI_Comm ranks,
              MPI_Request* request) {
  count_traffic(count, 0, type);
  return PMPI_Isend(data, count, type, peer, tag, ranks, request);
}

int MPI_Irecv(void* data, int count, MPI_Datatype type, int peer, int tag, MPI_Comm ranks,
              MPI_Request* request) {
  count_traffic(0, count, type);
  return PMPI_Irecv(data, count, type, peer, tag, ranks, request);
}

int MPI_Bcast(void* data, int count, MPI_Datatype type, int root, MPI_Comm ranks) {
  count_traffic(root == 0 ? count : 0, root == 0 ? 0 : count, type);
  return PMPI_Bcast(data, count, type, root, ranks);
}

int MPI_Allreduce(const void* own, void* result, int count, MPI_Datatype type, MPI_Op operation,
                  MPI_Comm ranks) {
  count_traffic(count, count, type);
  return PMPI_Allreduce(own, result, count, type, operation, ranks);
}

int MPI_Gather(const void* own, int own_count, MPI_Datatype own_type, void* all, int count,
               MPI_Datatype type, int root, MPI_Comm ranks) {
  count_traffic(0, std::int64_t{count} * (ranks_of(ranks) - 1), type);
  return PMPI_Gather(own, own_count, own_type, all, count, type, root, ranks);
}

int MPI_Allgatherv(const void* own, int own_count, MPI_Datatype own_type, void* all,
                   const int* counts, const int* starts, MPI_Datatype type, MPI_Comm ranks) {
  count_traffic(counts[0], std::accumulate(counts + 1, counts + ranks_of(ranks), 0), type);
  return PMPI_Allgatherv(own, own_count, own_type, all, counts, starts, type, ranks);
}
