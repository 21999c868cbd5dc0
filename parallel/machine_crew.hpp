#pragma once

#include <cstdint>

#include "core/numerics/crew.hpp"
#include "parallel/world.hpp"

namespace qestim::detail {

/// Those ranks of a world that run on this machine. Each takes the next piece of work when it is
/// free. Where the machine has too little shared memory, each fills a copy of its own.
///
/// The memory is POSIX's and not a window of MPI, which can only be freed by all ranks at once: a
/// rank that fails alone would wait for the others for ever.
class MachineCrew final : public Crew {
 public:
  /// Collective.
  MachineCrew(const World& world, std::function<void(double fraction)> note);

  void each(const std::function<void()>& work) override { machine_.together(work); }
  [[nodiscard]] std::shared_ptr<double> allocate(std::size_t count) override;
  void share_out(std::size_t pieces, const std::function<void(std::size_t)>& work) override;
  void note(double fraction) override { note_(fraction); }

 private:
  /// Null unless every rank has it.
  [[nodiscard]] std::shared_ptr<void> map_shared(std::size_t bytes) const;

  World machine_;
  std::function<void(double)> note_;
  /// Shared: how often a rank has asked for a piece. Null if the ranks share nothing.
  std::shared_ptr<std::uint64_t> requests_;
  std::uint64_t earlier_requests_ = 0;
};

}  // namespace qestim::detail
