#pragma once

#include <functional>
#include <span>
#include <vector>

#include "core/numerics/types.hpp"

namespace qestim::detail {

class Team;

/// One experiment to propagate.
struct Shot {
  /// Row-major, operators x segments.
  std::span<const double> pulse;
  /// For a Propagator, null stands for the model's own probe at these values.
  const StateJet* probe;
  /// The model's movable values, or the first few of them; the rest are nominal.
  std::span<const double> values = {};
  /// Unless it is empty, `differentiate` adds df/d(the varied values) to it.
  std::span<double> by_values = {};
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

  /// From now on these ranks all make the same calls, and share the members of an ensemble.
  virtual void share_members(const Team& /*team*/) {}
};

/// A stage that knows neither pulse nor values.
class InstantStage : public Stage {
 public:
  [[nodiscard]] std::vector<StateJet> propagate(std::span<const Shot> shots) final {
    std::vector<StateJet> states;
    states.reserve(shots.size());
    for (const Shot& shot : shots) states.push_back(apply(*shot.probe));
    return states;
  }

  std::vector<Costate> differentiate(std::span<const Shot> shots, const CostateFunction& costate_of,
                                     std::span<const std::span<double>> /*pulse_gradients*/) final {
    std::vector<Costate> costates;
    costates.reserve(shots.size());
    for (const Shot& shot : shots) {
      costates.push_back(
          apply_adjoint(costate_of(costates.size(), apply(*shot.probe)), *shot.probe));
    }
    return costates;
  }

 private:
  [[nodiscard]] virtual StateJet apply(const StateJet& state) const = 0;
  [[nodiscard]] virtual Costate apply_adjoint(const Costate& costate,
                                              const StateJet& state) const = 0;
};

/// How far a state has got.
struct Leg {
  double end;
  StateJet state;
};

/// A stage that takes time, and can be stopped on its way.
class TimedStage : public Stage {
 public:
  /// Takes `shot.probe` as the state at time `from`, and goes on to time `to`. With `may_stop`, a
  /// solver that cannot foresee its work ends sooner, after a fraction of a second's operations.
  [[nodiscard]] virtual Leg advance(const Shot& shot, double from, double to, bool may_stop) = 0;
};

}  // namespace qestim::detail
