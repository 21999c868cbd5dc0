#pragma once

#include <memory>

#include "core/numerics/types.hpp"

namespace qestim::detail {

enum class ObjectiveKind { kQfim, kQfimRld, kQfimLld, kCfim, kHolevo, kNagaokaHayashi };

/// The derivative of a loss: d loss = Re Tr(g' delta x) summed over every matrix x of the state
/// and the measurement, with g its twin here. For a density matrix g is Hermitian.
struct LossGradient {
  StateJet state;
  /// Filled only if the caller sized it to the number of outcomes.
  Povm povm;
};

/// A figure of merit of the final state, as a loss to be minimised.
/// It keeps work space between calls, so each thread needs its own.
class Objective {
 public:
  virtual ~Objective() = default;

  /// -F where `maximises()`, else the bound. Infinite, with a zero gradient, where an unknown is
  /// lost or the figure does not exist. `state` may be a ket. `gradient` may be null.
  [[nodiscard]] virtual double loss(const StateJet& state, const Povm& povm,
                                    LossGradient* gradient) const = 0;

  /// Whether the figure shown to the user is an information, -loss, and not a bound.
  [[nodiscard]] virtual bool maximises() const = 0;
};

struct ObjectiveOptions {
  ObjectiveKind kind = ObjectiveKind::kQfim;
  /// P x P, symmetric and positive semidefinite.
  RealMatrix weight;
  /// GRAPE's rule for several unknowns: the loss stays Tr W F^-1, but the gradient is that of
  /// sum_a W_aa / F_aa.
  bool diagonal_gradient = false;
};

[[nodiscard]] std::unique_ptr<Objective> make_objective(const ObjectiveOptions& options);

}  // namespace qestim::detail
