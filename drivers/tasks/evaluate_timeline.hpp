#pragma once

#include <deque>

#include "core/dynamics/propagator.hpp"

namespace qestim::detail {

/// The states of one design. Its arguments must outlive it.
class Timeline {
 public:
  Timeline(const Model& model, const SolverOptions& solver, const Design& design);

  /// In one go, so that it does not depend on which times were asked for. Adds a warning for each
  /// unknown whose effect on the state has sunk into the rounding errors.
  [[nodiscard]] StateJet final_state(std::vector<std::string>& warnings);
  /// Goes on from the latest earlier state that it still holds. For Lindblad models only.
  [[nodiscard]] StateJet at(double time);

 private:
  /// Zeroes each derivative that is only the rounding of terms that cancel. Returns the unknowns
  /// whose derivative was that small, and not zero.
  std::vector<std::size_t> drop_rounding(StateJet& state, double time) const;
  [[nodiscard]] Shot shot_from(const StateJet& state) const;

  const Model& model_;
  const Design& design_;
  std::unique_ptr<Propagator> propagator_;
  /// Per unknown, the size of the terms that make up the state's derivative: at once, and per time.
  std::vector<double> sizes_;
  std::vector<double> growths_;
  double decay_rate_ = 0;
  /// In rising order of time.
  std::deque<std::pair<double, StateJet>> held_;
};

}  // namespace qestim::detail
