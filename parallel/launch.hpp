#pragma once

namespace qestim::detail {

/// Keeps MPI running while it lives. Without a launcher it never starts MPI, which costs 0.4 s.
/// An MPI that runs already is left to whoever started it. In a build without MPI it throws
/// InputError if the launch has several ranks.
class MpiSession {
 public:
  MpiSession();
  ~MpiSession();
  MpiSession(const MpiSession&) = delete;
  MpiSession& operator=(const MpiSession&) = delete;

 private:
  bool started_ = false;
};

}  // namespace qestim::detail
