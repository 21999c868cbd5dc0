#pragma once

#include <map>

#include "core/sequences/gate_map.hpp"
#include "core/sequences/sequence_slopes.hpp"
#include "core/solvers/lindblad_solver.hpp"

namespace qestim::detail {

/// What planning a wait costs, in multiply-adds.
inline constexpr double kPlanningWork = 3000;

/// A state on its way through a sequence, or a costate on its way back.
struct Runner {
  std::span<const double> pulse;
  RealJet state;
  /// The absolute error so far.
  double noise = 0;
  /// Unless it is empty, the way back adds df/d(pulse) to it.
  std::span<double> by_pulse = {};
};

/// Takes states through single waits and gates, in one layout. A moved model must stand at the
/// values of all the states of a call. On kets, a channel that is no gate does nothing.
class ItemSolver {
 public:
  /// `model` must outlive it. So must `moved`, unless it is null, whose model that then is.
  ItemSolver(const Model& model, MovedModel* moved, SolverOptions options, const Layout& layout,
             std::optional<Hierarchy> hierarchy = std::nullopt);
  ItemSolver(const ItemSolver&) = delete;
  ItemSolver& operator=(const ItemSolver&) = delete;

  [[nodiscard]] const Model& model() const { return model_; }
  [[nodiscard]] const Layout& layout() const { return layout_; }
  /// The model's, or one wait for all of its duration.
  [[nodiscard]] const Sequence& sequence();
  /// It changes whenever the values do.
  [[nodiscard]] std::size_t moves() const { return moved_ != nullptr ? moved_->moves() : 0; }
  /// The multiply-adds so far, roughly.
  [[nodiscard]] double work() const { return work_; }
  /// It may last only until the next call.
  [[nodiscard]] LindbladSolver& solver_under(Index drive);

  /// Returns the time reached, which is the end unless it `may_stop` a lone state.
  double wait(Index drive, const Wait& wait, std::span<Runner> runners, bool may_stop = false);
  void gate(Index gate, std::span<Runner> runners);

  // Each takes the states before the item, and replaces the costates after it by those before.

  [[nodiscard]] TimeSlopes wait_back(Index drive, const Wait& wait, std::span<const Runner> before,
                                     std::span<Runner> costates, const SequenceSlopes& slopes);
  void gate_back(Index gate, std::span<const Runner> before, std::span<Runner> costates,
                 SequenceSlopes& slopes);

 private:
  /// Null for a channel that does nothing.
  [[nodiscard]] const GateMap* map_of(Index gate);

  const Model& model_;
  MovedModel* moved_;
  SolverOptions options_;
  Layout layout_;
  std::optional<Hierarchy> hierarchy_;
  std::optional<Sequence> lone_wait_;
  /// Only so many of each are kept, as a sequence may have a million.
  std::map<Index, LindbladSolver> solvers_;
  std::map<Index, GateMap> gates_;
  std::size_t readings_ = 0;
  std::vector<LindbladSolver::Plan> plans_;
  double work_ = 0;
};

}  // namespace qestim::detail
