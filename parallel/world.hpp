#pragma once

#include <functional>
#include <memory>
#include <span>
#include <string>
#include <vector>

namespace qestim::detail {

/// A set of ranks that work together. Rank 0 is the master. Copies share one communicator.
class World {
 public:
  /// This process by itself; needs no MPI.
  World() = default;
  /// All ranks of the launch, or this process alone where MPI is not running.
  [[nodiscard]] static World everyone();
  /// The ranks of a caller's communicator, named by MPI_Comm_c2f. It works on a duplicate, so the
  /// caller's messages stay apart. Collective.
  [[nodiscard]] static World of_communicator(int fortran_handle);

  [[nodiscard]] int rank() const { return rank_; }
  [[nodiscard]] int size() const { return size_; }
  [[nodiscard]] bool is_master() const { return rank_ == 0; }
  /// How many ranks of the launch share this machine's memory.
  [[nodiscard]] int ranks_on_machine() const { return ranks_on_machine_; }

  /// For libraries that bring their own MPI calls, by MPI_Comm_f2c. MPI must be running.
  [[nodiscard]] int fortran_handle() const;

  /// The ranks that pass the same `colour`, in their present order. Collective.
  [[nodiscard]] World split(int colour) const;

  /// These ranks, in rising order, of which this is one. Collective on them alone.
  [[nodiscard]] World some(std::span<const int> ranks) const;

  /// Collective.
  void broadcast(std::string& bytes, int root = 0) const;
  /// Every rank's bytes on the master, nothing elsewhere. Collective.
  [[nodiscard]] std::vector<std::string> gather(const std::string& bytes) const;
  /// `values` has the same length on every rank. Collective.
  void broadcast(std::span<double> values, int root = 0) const;
  /// Fills in what the other ranks hold of `values`: rank r has those from `starts[r]` up to
  /// `starts[r + 1]`. Collective.
  void share(std::span<double> values, std::span<const int> starts) const;

  /// Numbers on their way to or from another rank.
  struct Parcel {
    int peer;
    std::span<double> values;
  };
  /// Point to point. Two ranks must list the parcels between them in the same order.
  void exchange(std::span<const Parcel> sent, std::span<const Parcel> received) const;

  /// Runs `work`, which must make no collective call on this world. If it throws on
  /// any rank, every rank throws the lowest such rank's message, as
  /// an InputError if it was one and as a RunError otherwise. Collective.
  void together(const std::function<void()>& work) const;

  /// The time that this thread has spent in the calls above, of any world: mostly waiting.
  [[nodiscard]] static double waited_seconds();

  /// Ends every rank at once: the last resort for a failure that the others cannot be told of.
  void abort(int exit_code) const;

 private:
  struct Communicator;
  explicit World(std::shared_ptr<Communicator> communicator, int ranks_on_machine);

  /// The least of every rank's `value`. Collective.
  [[nodiscard]] int least(int value) const;

  std::shared_ptr<Communicator> communicator_;
  int rank_ = 0;
  int size_ = 1;
  int ranks_on_machine_ = 1;
};

}  // namespace qestim::detail
