#pragma once

#include <string>

namespace qestim::detail {

/// Keeps MPI running while it lives. Without a launcher it never starts MPI, which costs 0.4 s.
/// An MPI that runs already is left to whoever started it.
class MpiSession {
 public:
  MpiSession();
  ~MpiSession();
  MpiSession(const MpiSession&) = delete;
  MpiSession& operator=(const MpiSession&) = delete;

 private:
  bool started_ = false;
};

/// For a library that needs MPI even in a lone process: starts it, unless it runs, until the
/// program ends. Not in a build without MPI.
void start_lone_mpi();

/// Such as "Open MPI v4.1.4"; empty in a build without MPI.
[[nodiscard]] std::string mpi_name();

/// Under the launcher of another MPI, each process takes itself for the only rank. Throws
/// InputError if the launcher has started more processes than the `ranks` that MPI sees, unless
/// QESTIM_ALLOW_COPIES is set.
void refuse_lone_copies(int ranks);

}  // namespace qestim::detail
