#include "parallel/world.hpp"

#include <mpi.h>

#include <algorithm>
#include <cstdint>
#include <cstdlib>

#include "core/numerics/error.hpp"
#include "parallel/mpi_calls.hpp"

namespace qestim::detail {
namespace {

thread_local double seconds_in_mpi = 0;

/// Adds its lifetime to `seconds_in_mpi`, unless another does.
class WaitTimer {
 public:
  WaitTimer() = default;
  WaitTimer(const WaitTimer&) = delete;
  WaitTimer& operator=(const WaitTimer&) = delete;
  ~WaitTimer() { seconds_in_mpi = before_ + (MPI_Wtime() - start_); }

 private:
  double before_ = seconds_in_mpi;
  double start_ = MPI_Wtime();
};

template <typename Action>
void in_mpi_pieces(std::span<std::byte> bytes, const Action& action) {
  for (std::size_t done = 0; done < bytes.size(); done += kMpiPiece) {
    action(&bytes[done], static_cast<int>(std::min(kMpiPiece, bytes.size() - done)));
  }
}

/// Beyond so many ranks, Open MPI's MPI_Allgatherv can take a step for each of them.
constexpr int most_ranks_for_allgather = 16;

void broadcast_bytes(std::span<std::byte> bytes, int root, MPI_Comm handle) {
  in_mpi_pieces(bytes, [&](std::byte* piece, int count) {
    check_mpi(MPI_Bcast(piece, count, MPI_BYTE, root, handle), "MPI_Bcast");
  });
}

}  // namespace

struct World::Communicator {
  Communicator() = default;
  Communicator(const Communicator&) = delete;
  Communicator& operator=(const Communicator&) = delete;
  ~Communicator() {
    if (handle != MPI_COMM_NULL && mpi_is_running()) static_cast<void>(MPI_Comm_free(&handle));
  }

  MPI_Comm handle = MPI_COMM_NULL;
  // Kept between calls, so that an episode allocates nothing.
  std::vector<MPI_Request> requests;
  std::vector<int> counts;
  std::vector<double> own_block;
  std::vector<double> blocks;

  /// World::share up a tree and down again. MPI_Gather takes a tree as its blocks are of one size.
  void share_by_tree(std::span<double> values, std::span<const int> starts, int rank) {
    const int block = std::ranges::max(counts);
    own_block.resize(block);
    blocks.resize(rank == 0 ? block * counts.size() : 0);
    std::copy_n(values.begin() + starts[rank], counts[rank], own_block.begin());
    check_mpi(MPI_Gather(own_block.data(), block, MPI_DOUBLE, blocks.data(), block, MPI_DOUBLE, 0,
                         handle),
              "MPI_Gather");
    for (std::ptrdiff_t peer = 0; rank == 0 && peer < std::ssize(counts); ++peer) {
      std::copy_n(blocks.begin() + peer * block, counts[peer], values.begin() + starts[peer]);
    }
    const auto shared = values.first(starts[counts.size()]).subspan(starts[0]);
    broadcast_bytes(std::as_writable_bytes(shared), 0, handle);
  }
};

World::World(std::shared_ptr<Communicator> communicator, int ranks_on_machine)
    : communicator_(std::move(communicator)), ranks_on_machine_(ranks_on_machine) {
  check_mpi(MPI_Comm_rank(communicator_->handle, &rank_), "MPI_Comm_rank");
  check_mpi(MPI_Comm_size(communicator_->handle, &size_), "MPI_Comm_size");
}

World World::everyone() {
  return mpi_is_running() ? of_communicator(MPI_Comm_c2f(MPI_COMM_WORLD)) : World();
}

World World::of_communicator(int fortran_handle) {
  if (!mpi_is_running()) throw InputError("a communicator was given, but MPI is not running");
  MPI_Comm given = MPI_Comm_f2c(fortran_handle);
  if (given == MPI_COMM_NULL) throw InputError("the communicator is null");
  int joins_two_groups = 0;
  check_mpi(MPI_Comm_test_inter(given, &joins_two_groups), "MPI_Comm_test_inter");
  if (joins_two_groups != 0) throw InputError("an intercommunicator cannot run a job");
  auto all = std::make_shared<Communicator>();
  check_mpi(MPI_Comm_dup(given, &all->handle), "MPI_Comm_dup");
  check_mpi(MPI_Comm_set_errhandler(all->handle, MPI_ERRORS_RETURN), "MPI_Comm_set_errhandler");
  Communicator machine;
  check_mpi(
      MPI_Comm_split_type(all->handle, MPI_COMM_TYPE_SHARED, 0, MPI_INFO_NULL, &machine.handle),
      "MPI_Comm_split_type");
  int neighbours = 1;
  check_mpi(MPI_Comm_size(machine.handle, &neighbours), "MPI_Comm_size");
  return World(std::move(all), neighbours);
}

int World::fortran_handle() const {
  return MPI_Comm_c2f(communicator_ ? communicator_->handle : MPI_COMM_SELF);
}

World World::split(int colour) const {
  if (size_ == 1) return *this;
  const WaitTimer timer;
  auto part = std::make_shared<Communicator>();
  check_mpi(MPI_Comm_split(communicator_->handle, colour, rank_, &part->handle), "MPI_Comm_split");
  return World(std::move(part), ranks_on_machine_);
}

World World::some(std::span<const int> ranks) const {
  if (std::ssize(ranks) == size_) return *this;
  if (ranks.size() == 1) {
    World alone;
    alone.ranks_on_machine_ = ranks_on_machine_;
    return alone;
  }
  const WaitTimer timer;
  auto part = std::make_shared<Communicator>();
  MPI_Group all = MPI_GROUP_NULL;
  MPI_Group chosen = MPI_GROUP_NULL;
  check_mpi(MPI_Comm_group(communicator_->handle, &all), "MPI_Comm_group");
  check_mpi(MPI_Group_incl(all, static_cast<int>(ranks.size()), ranks.data(), &chosen),
            "MPI_Group_incl");
  // Open MPI sends with this tag on the communicator itself, where ours have 0.
  constexpr int kTag = 1;
  check_mpi(MPI_Comm_create_group(communicator_->handle, chosen, kTag, &part->handle),
            "MPI_Comm_create_group");
  check_mpi(MPI_Comm_set_errhandler(part->handle, MPI_ERRORS_RETURN), "MPI_Comm_set_errhandler");
  for (MPI_Group* group : {&all, &chosen}) check_mpi(MPI_Group_free(group), "MPI_Group_free");
  return World(std::move(part), ranks_on_machine_);
}

double World::waited_seconds() { return seconds_in_mpi; }

void World::broadcast(std::string& bytes, int root) const {
  if (size_ == 1) return;
  const WaitTimer timer;
  std::uint64_t length = bytes.size();
  check_mpi(MPI_Bcast(&length, 1, MPI_UINT64_T, root, communicator_->handle), "MPI_Bcast");
  bytes.resize(length);
  broadcast_bytes(std::as_writable_bytes(std::span(bytes)), root, communicator_->handle);
}

void World::broadcast(std::span<double> values, int root) const {
  if (size_ == 1) return;
  const WaitTimer timer;
  broadcast_bytes(std::as_writable_bytes(values), root, communicator_->handle);
}

std::vector<std::string> World::gather(const std::string& bytes) const {
  if (size_ == 1) return {bytes};
  const WaitTimer timer;
  MPI_Comm handle = communicator_->handle;
  const std::uint64_t length = bytes.size();
  std::vector<std::uint64_t> lengths(size_);
  check_mpi(MPI_Gather(&length, 1, MPI_UINT64_T, lengths.data(), 1, MPI_UINT64_T, 0, handle),
            "MPI_Gather");
  std::vector<std::string> all{bytes};
  if (!is_master()) {
    in_mpi_pieces(std::as_writable_bytes(std::span(all[0])), [&](std::byte* piece, int count) {
      check_mpi(MPI_Send(piece, count, MPI_BYTE, 0, 0, handle), "MPI_Send");
    });
    return {};
  }
  for (int peer = 1; peer < size_; ++peer) {
    std::string& arrived = all.emplace_back(lengths[peer], '\0');
    in_mpi_pieces(std::as_writable_bytes(std::span(arrived)), [&](std::byte* piece, int count) {
      check_mpi(MPI_Recv(piece, count, MPI_BYTE, peer, 0, handle, MPI_STATUS_IGNORE), "MPI_Recv");
    });
  }
  return all;
}

void World::share(std::span<double> values, std::span<const int> starts) const {
  if (size_ == 1) return;
  const WaitTimer timer;
  std::vector<int>& counts = communicator_->counts;
  counts.resize(size_);
  for (int peer = 0; peer < size_; ++peer) counts[peer] = starts[peer + 1] - starts[peer];
  if (size_ > most_ranks_for_allgather) return communicator_->share_by_tree(values, starts, rank_);
  check_mpi(MPI_Allgatherv(MPI_IN_PLACE, 0, MPI_DATATYPE_NULL, values.data(), counts.data(),
                           starts.data(), MPI_DOUBLE, communicator_->handle),
            "MPI_Allgatherv");
}

void World::exchange(std::span<const Parcel> sent, std::span<const Parcel> received) const {
  if (sent.empty() && received.empty()) return;
  const WaitTimer timer;
  std::vector<MPI_Request>& requests = communicator_->requests;
  requests.clear();
  const auto post = [&](std::span<const Parcel> parcels, auto call, const char* name) {
    for (const Parcel& parcel : parcels) {
      in_mpi_pieces(std::as_writable_bytes(parcel.values), [&](std::byte* piece, int count) {
        check_mpi(call(piece, count, MPI_BYTE, parcel.peer, 0, communicator_->handle,
                       &requests.emplace_back()),
                  name);
      });
    }
  };
  post(received, MPI_Irecv, "MPI_Irecv");
  post(sent, MPI_Isend, "MPI_Isend");
  check_mpi(MPI_Waitall(static_cast<int>(requests.size()), requests.data(), MPI_STATUSES_IGNORE),
            "MPI_Waitall");
}

int World::least(int value) const {
  if (size_ == 1) return value;
  const WaitTimer timer;
  check_mpi(MPI_Allreduce(MPI_IN_PLACE, &value, 1, MPI_INT, MPI_MIN, communicator_->handle),
            "MPI_Allreduce");
  return value;
}

void World::abort(int exit_code) const {
  // If MPI_Abort fails, the launcher still ends the others on seeing this rank exit.
  if (mpi_is_running()) static_cast<void>(MPI_Abort(MPI_COMM_WORLD, exit_code));
  std::_Exit(exit_code);
}

}  // namespace qestim::detail
