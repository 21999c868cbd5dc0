#pragma once

#include <optional>
#include <string>

#include "core/numerics/progress.hpp"
#include "core/steppers/exponential_action.hpp"
#include "parallel/petsc_options.hpp"
#include "parallel/world.hpp"

namespace qestim::detail {

struct PetscSettings {
  /// PETSc's own options, such as {"-mfn_ncv", "20"}.
  std::vector<std::string> arguments;
  /// Whether exponentials are applied by SLEPc's MFN and not by Faber series. Left open, any
  /// option of MFN's chooses it.
  std::optional<bool> use_mfn;
  /// Of MFN; 0 for its default.
  double tolerance = 0;
  /// What each rank may take, in bytes.
  double memory = 1e9;
  /// The back end's library has a copy of Progress, which tells the program's by this.
  void (*reach)(double share) = &Progress::reach;
};

/// Ranks that hold states together. The first, their leader, runs the tasks and sees a Backend; it
/// sends the others each generator's operators, and then only coefficients and their rows of a
/// state. So nothing above the propagator knows that a state is split.
class StateGroup : public Backend {
 public:
  /// On every rank but the leader: does as told until the leader calls `dismiss`.
  virtual void serve() = 0;
  /// On the leader, once its DistributedActions are gone. Throws std::runtime_error if a failure
  /// has left the others out of step, when only ending the launch can free them.
  virtual void dismiss() = 0;
};

/// The PETSc back end. `start` and `finish` are collective over the whole launch.
struct PetscModule {
  /// Starts PETSc unless it runs.
  PetscOptionsInForce (*start)(const World& everyone, const std::vector<std::string>& arguments);
  /// Collective on `group`.
  std::shared_ptr<StateGroup> (*make_group)(const World& group, const PetscSettings& settings);
  /// Ends PETSc, which prints what its options asked for on the standard error. Returns the
  /// options that nothing read.
  std::vector<std::string> (*finish)();
};

/// PETSc's hundred shared libraries take longer to load than a small job takes to run, so the back
/// end is a library of its own, loaded on first use. Throws RunError if it cannot be.
[[nodiscard]] const PetscModule& petsc_module();

}  // namespace qestim::detail
