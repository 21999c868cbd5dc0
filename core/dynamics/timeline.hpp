#pragma once

#include <deque>
#include <optional>

#include "core/dynamics/member_history.hpp"
#include "core/dynamics/save_points.hpp"
#include "core/model/scales.hpp"
#include "core/numerics/logbook.hpp"

namespace qestim::detail {

/// The states of one design. A slow propagation pauses for checkpoints on its way. Its arguments
/// must outlive it.
class Timeline {
 public:
  /// Takes up its states from the logbook's checkpoint. `pauses_later` tells whether any checkpoint
  /// can follow the final state, which must then be kept for it.
  Timeline(const Model& model, const SolverOptions& solver, const Design& design, Logbook& logbook,
           bool pauses_later);
  ~Timeline() { logbook_.sources.pop_back(); }
  Timeline(const Timeline&) = delete;
  Timeline& operator=(const Timeline&) = delete;

  /// Straight from the probe, so that it does not depend on which times were asked for. Adds a
  /// warning for each unknown whose effect on the state has sunk into the rounding errors.
  [[nodiscard]] StateJet final_state(std::vector<std::string>& warnings);
  /// Takes that state from others, who have shared the work of an ensemble.
  void adopt_final_state(StateJet state);
  /// Goes on from the latest earlier state that it still holds. For Lindblad models only.
  [[nodiscard]] StateJet at(double time);
  [[nodiscard]] const Propagator& propagator() const { return *propagator_; }

 private:
  using TimedState = std::pair<double, StateJet>;

  /// Leg by leg, from where a checkpoint has left it if that is on the way.
  [[nodiscard]] StateJet travel(const StateJet& start, double from, double to);
  /// Calls `each(name, keeper)` for the sections that hold its states, one after the other.
  void visit_sections(const SectionSink& each);
  /// Zeroes each derivative that is only the rounding of terms that cancel. Returns the unknowns
  /// whose derivative was that small, and not zero.
  std::vector<std::size_t> drop_rounding(StateJet& state, double time) const;
  [[nodiscard]] Shot shot_from(const StateJet& state) const;

  const Model& model_;
  const Design& design_;
  Pulse played_;
  std::unique_ptr<Propagator> propagator_;
  DerivativeSizes sizes_;
  /// In rising order of time.
  std::deque<TimedState> held_;
  /// In place of those, for a model with a memory.
  std::optional<MemberHistory> members_;

  Logbook& logbook_;
  std::string name_;
  bool keeps_final_;
  /// The ODE solver ends its own legs.
  bool is_adaptive_;
  double step_noise_;
  SavePoints save_points_;
  /// Each has one state at most.
  std::deque<TimedState> underway_;
  std::deque<TimedState> final_;
};

}  // namespace qestim::detail
