#pragma once

#include "core/generator/schedule_adjoint.hpp"
#include "core/model/movable.hpp"

namespace qestim::detail {

/// Collects what f owes to the waits and gates of a sequence, from the last to the first, and hands
/// that on to the varied values of one shot.
class SequenceSlopes {
 public:
  /// `moved` is null, or stands at `shot_values`. Without `by_shot_values` nothing is wanted.
  SequenceSlopes(const MovedModel* moved, std::span<const double> shot_values,
                 std::span<double> by_shot_values);

  /// A longer wait also delays all that follows it. It stands for `turns` equal ones, for which
  /// `slopes` is the sum, and of which none depends on when it begins.
  void add_wait(Index wait, const TimeSlopes& slopes, double turns = 1);
  /// From the state before a gate and the costate after it.
  void add_gate(Index gate, const Layout& layout, const RealJet& state, const RealJet& costate);
  void finish();

  const std::span<const double> values;
  const std::span<double> by_values;

 private:
  const Movable* movable_;
  std::vector<double> by_waits_;
  /// By a delay of all waits so far.
  double by_delay_ = 0;
  double by_duration_ = 0;
  /// Where each moving gate begins among the operators, and last their number.
  std::vector<std::size_t> first_operators_;
  std::vector<ArrayJet> by_operators_;
};

}  // namespace qestim::detail
