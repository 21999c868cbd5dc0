#pragma once

#include <functional>
#include <span>
#include <vector>

#include "core/numerics/types.hpp"

namespace qestim::detail {

/// One experiment to propagate.
struct Shot {
  /// Row-major, operators x segments.
  std::span<const double> pulse;
  const StateJet* probe;
};

/// The derivative of a real function f by a state, in the state's own shape:
/// df = Re Tr(rho' delta rho) + sum_a Re Tr(drho[a]' delta drho[a]), with ' the adjoint.
using Costate = StateJet;

/// Given a shot's index and its final state, returns the derivative of f by that state.
using CostateFunction = std::function<Costate(std::size_t, const StateJet&)>;

/// One step of an experiment: a state with its derivatives goes in, and the same comes out.
/// A shot's result never depends on the other shots of its batch, bit for bit.
class Stage {
 public:
  virtual ~Stage() = default;

  [[nodiscard]] virtual std::vector<StateJet> propagate(std::span<const Shot> shots) = 0;

  /// One pass forward and one back. Adds its share of df/d(pulse) of each shot to
  /// `pulse_gradients`, unless that is empty, and returns df/d(probe).
  virtual std::vector<Costate> differentiate(
      std::span<const Shot> shots, const CostateFunction& costate_of,
      std::span<const std::span<double>> pulse_gradients) = 0;
};

/// A stage that takes time, and can be stopped on its way.
class TimedStage : public Stage {
 public:
  /// Takes `shot.probe` as the state at time `from`, and returns the state at time `to`.
  [[nodiscard]] virtual StateJet advance(const Shot& shot, double from, double to) = 0;
};

}  // namespace qestim::detail
