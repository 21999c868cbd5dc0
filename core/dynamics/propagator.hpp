#pragma once

#include <functional>
#include <memory>
#include <span>
#include <string>

#include "core/model/model.hpp"

namespace qestim::detail {

class Backend;

struct SolverOptions {
  enum class Method { kExponential, kOde };
  Method method = Method::kExponential;
  /// The relative error that the ODE solver may make over the whole evolution; 0 for its default.
  /// Exponentials are always taken to rounding accuracy.
  double tolerance = 0;
  /// What holds the states of a Lindblad model, if not this process alone.
  std::shared_ptr<Backend> backend = nullptr;
  /// For estimates of memory: the processes that share each state, and whether they assemble the
  /// generator's whole rows.
  int ranks_per_state = 1;
  bool is_assembled = false;
};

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

/// The map from a probe and a pulse to the final state and its derivatives, and its adjoint.
/// A shot's result never depends on the other shots of its batch, bit for bit.
/// A state comes out as a ket only if it went in as one and the model keeps it pure.
class Propagator {
 public:
  virtual ~Propagator() = default;

  [[nodiscard]] virtual std::vector<StateJet> propagate(std::span<const Shot> shots) = 0;

  /// One pass forward and one back. Writes df/d(pulse) of each shot to `pulse_gradients`, unless
  /// that is empty, and returns df/d(probe).
  virtual std::vector<Costate> differentiate(
      std::span<const Shot> shots, const CostateFunction& costate_of,
      std::span<const std::span<double>> pulse_gradients) = 0;

  /// Takes `shot.probe` as the state at time `from`, and returns the state at time `to`.
  /// For Lindblad models only.
  [[nodiscard]] virtual StateJet advance(const Shot& shot, double from, double to);
};

/// What a propagation will take, known before it allocates. The same on every machine, so that
/// choices made from it are reproducible.
struct PropagationCost {
  std::string method;  ///< In words, for the user.
  double bytes = 0;
  double multiply_adds = 0;  ///< For one shot.
  double phase = 0;          ///< A bound on the radians that the fastest motion turns through.
};

[[nodiscard]] PropagationCost propagation_cost(const Model& model, const SolverOptions& options,
                                               const Shot& shot, bool with_gradient);

/// `model` must outlive the result.
[[nodiscard]] std::unique_ptr<Propagator> make_propagator(const Model& model,
                                                          const SolverOptions& options);

/// For a search over probes that do not depend on the unknowns: every shot must carry `pulse`, and
/// the costates that come back have no `drho`. The channel is computed once where that fits and
/// pays. `model` must outlive the result.
[[nodiscard]] std::unique_ptr<Propagator> make_fixed_channel(const Model& model,
                                                             const SolverOptions& options,
                                                             const Pulse& pulse);

/// The vector instruction set that the kernels use on this processor, such as "AVX2".
[[nodiscard]] std::string instruction_set();

}  // namespace qestim::detail
