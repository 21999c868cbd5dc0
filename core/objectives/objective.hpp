#pragma once

#include <functional>
#include <memory>
#include <optional>
#include <span>
#include <string_view>

#include "core/operators/detector.hpp"

namespace qestim::detail {

/// The derivative of a loss: d loss = Re Tr(g' delta x) summed over every matrix x of the state,
/// with g its twin here. For a density matrix g is Hermitian.
struct LossGradient {
  StateJet state;
  /// Without weights where the loss does not change with the measurement.
  DetectorSlope detector = {};
  /// By the time that one shot takes.
  double cycle = 0;
};

/// A figure of merit of the final state, as a loss to be minimised.
/// It keeps work space between calls, so each thread needs its own.
class Objective {
 public:
  explicit Objective(bool per_time = false) : per_time_(per_time) {}
  virtual ~Objective() = default;

  /// Of one shot: -F where `maximises()`, else the bound. Infinite, with a zero gradient, where an
  /// unknown is lost or the figure does not exist. `state` may be a ket. `gradient` may be null.
  [[nodiscard]] virtual double loss(const StateJet& state, const Detector& povm,
                                    LossGradient* gradient) const = 0;

  /// What a search minimises, for shots that take `cycle` each. It is `loss`, unless the objective
  /// is per unit of time.
  [[nodiscard]] double timed_loss(const StateJet& state, const Detector& povm, double cycle,
                                  LossGradient* gradient) const;

  /// Whether the figure shown to the user is an information, -loss, and not a bound.
  [[nodiscard]] virtual bool maximises() const = 0;

 private:
  bool per_time_;
};

struct BayesProblem;
struct ObjectiveOptions;

/// What the work of scoring one state follows from.
struct ScoringSize {
  double dimension;
  double unknowns;
  bool is_ket;
  DetectorCost measurement;
  bool measurement_varies;
  /// As in a StateSize.
  double blocks = 1;
};

/// A row of the table in objective.cpp: all that code outside it knows of an objective.
struct ObjectiveKind {
  /// As a job file spells it.
  std::string_view name;
  /// What stands before "Fisher information" or "bound".
  std::string_view adjective;
  /// In multiply-adds, roughly.
  double (*cost)(const ScoringSize&);
  std::function<std::unique_ptr<Objective>(const ObjectiveOptions&)> make;
  /// Whether it follows from the inverse of a Fisher matrix F, or for one unknown is F itself.
  bool is_fisher = true;
  bool needs_povm = false;
  /// Whether it exists only where the derivatives lie in the state's support. It then grows without
  /// bound towards a pure state, and the limits on the quantum Fisher information do not hold it.
  bool needs_mixed_state = false;
  /// Whether it judges the system together with its light: the model then `counts_emission`.
  bool counts_emission = false;
  /// Whether it is a mean over a prior. It then scores the moments of the state: see
  /// bayes_loss.hpp.
  bool is_bayesian = false;
};

[[nodiscard]] std::span<const ObjectiveKind> objectives();
/// Throws InputError if there is none of this name.
[[nodiscard]] const ObjectiveKind& objective_named(std::string_view name);

struct ObjectiveOptions {
  const ObjectiveKind* kind = &objective_named("qfim");
  /// P x P, symmetric and positive semidefinite, and zero for the nuisances.
  RealMatrix weight;
  /// GRAPE's rule for several unknowns: the loss stays Tr W F^-1, but the gradient is that of
  /// sum_a W_aa / F_aa.
  bool diagonal_gradient = false;
  /// The unknowns that are not known, but not wanted either.
  std::vector<Index> nuisances = {};
  /// An information is divided by the cycle, and a bound multiplied by it.
  bool per_time = false;
  /// Whether the state's own figure is one for a unit of time, as that of a steady emission is.
  bool is_rate = false;
  /// Null unless the kind is Bayesian.
  std::shared_ptr<const BayesProblem> bayes = {};

  /// The unknown that alone is wanted, if there is one and no prior. The figure is then its
  /// information, 1 / (F^-1)_aa.
  [[nodiscard]] std::optional<Index> lone_unknown() const;
};

[[nodiscard]] std::unique_ptr<Objective> make_objective(const ObjectiveOptions& options);

/// The least standard deviation of each unknown, by the classical or the quantum Cramer-Rao bound.
[[nodiscard]] std::vector<double> least_deviations(bool is_classical, const StateJet& state,
                                                   const Detector& povm);

/// Whether the loss would be another if the state's rounding error were ten times as large.
[[nodiscard]] bool follows_rounding(const ObjectiveOptions& options, StateJet state,
                                    const Detector& povm);

}  // namespace qestim::detail
