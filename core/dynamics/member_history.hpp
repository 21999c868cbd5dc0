#pragma once

#include <map>
#include <optional>

#include "core/dynamics/propagator.hpp"

namespace qestim::detail {

/// The states of one design in time, where those of many members make them. An ensemble's mean
/// cannot be propagated onward, so each member goes on from the last of some fixed times. What is
/// kept of those changes the work, and never a result. Nor can a state under noise with a memory,
/// whose stage is therefore asked for the whole way.
class MemberHistory {
 public:
  /// `model` must outlive it.
  MemberHistory(const Model& model, const SolverOptions& solver, const Design& design);

  /// At these movable values, with the mean over the model's ensemble if it has one.
  [[nodiscard]] StateJet at(double time, std::span<const double> values);

 private:
  struct Waypoint {
    Index number = 0;
    StateJet state;
  };

  [[nodiscard]] StateJet of_member(double time, const std::vector<double>& values);

  const Model& model_;
  StateJet probe_;
  Pulse played_;
  double tolerance_;
  Model member_model_;
  std::unique_ptr<Propagator> propagator_;
  std::map<std::vector<double>, Waypoint> held_;
};

}  // namespace qestim::detail
