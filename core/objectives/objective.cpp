#include "core/objectives/objective.hpp"

#include "core/bounds/estimator_problem.hpp"
#include "core/information/information.hpp"
#include "core/information/inverse.hpp"
#include "core/numerics/error.hpp"
#include "core/numerics/linalg.hpp"
#include "core/objectives/bayes_loss.hpp"

namespace qestim::detail {
namespace {

constexpr double kNoValue = std::numeric_limits<double>::infinity();

bool is_finite_state(const StateJet& state) {
  const auto finite = [](const Matrix& matrix) { return std::isfinite(matrix.squaredNorm()); };
  return finite(state.rho) && std::ranges::all_of(state.drho, finite);
}

void scale_gradient(double factor, const StateJet& state, LossGradient& gradient) {
  if (factor == 0) {
    const Matrix zero = Matrix::Zero(state.rho.rows(), state.rho.cols());
    gradient = {{zero, std::vector(state.drho.size(), zero), 0, nullptr, state.blocks}};
    return;
  }
  gradient.state.rho *= factor;
  for (Matrix& by_derivative : gradient.state.drho) by_derivative *= factor;
  gradient.detector.weights *= factor;
  for (TableJet* jet : {&gradient.detector.readout.confusion, &gradient.detector.readout.photons}) {
    jet->value *= factor;
    for (RealMatrix& by_derivative : jet->derivatives) by_derivative *= factor;
  }
}

/// What all objectives share: a state without a value has an infinite loss and no slope.
class CheckedObjective : public Objective {
 public:
  explicit CheckedObjective(ObjectiveOptions options)
      : Objective(options.per_time), options_(std::move(options)) {}

  double loss(const StateJet& state, const Detector& povm, LossGradient* gradient) const final {
    const double value = is_finite_state(state) ? evaluate(state, povm, gradient) : kNoValue;
    if (std::isfinite(value)) return value;
    if (gradient != nullptr) scale_gradient(0, state, *gradient);
    return kNoValue;
  }

  bool maximises() const final { return options_.lone_unknown().has_value(); }

 protected:
  virtual double evaluate(const StateJet& state, const Detector& povm,
                          LossGradient* gradient) const = 0;

  ObjectiveOptions options_;
};

/// The step from a Fisher matrix to the loss, Tr W Re F^-1 + |sqrt(W) Im F^-1 sqrt(W)|_1. Only the
/// RLD has the second term.
template <class Scalar>
class FisherLoss {
 public:
  using Square = typename FisherInverse<Scalar>::Square;

  double value(const Square& fisher, const ObjectiveOptions& options) {
    if (fisher.rows() == 1) return -std::real(fisher(0, 0));
    inverse_.assign(fisher);
    if (const std::optional<Index> lone = options.lone_unknown()) return -information_of(*lone);
    weight_ = options.weight.cast<Scalar>();
    const double real_part = inverse_.bound(options.weight);
    if constexpr (std::is_same_v<Scalar, Complex>) {
      if (std::isfinite(real_part)) return real_part + weigh_imaginary_part(options.weight);
    }
    return real_part;
  }

  /// The derivative of the last value by the matrix.
  const Square& slope(const Square& fisher, const ObjectiveOptions& options) {
    if (fisher.rows() == 1) {
      slope_.setConstant(1, 1, -1);
    } else if (options.diagonal_gradient && !options.lone_unknown()) {
      slope_.setZero(fisher.rows(), fisher.cols());
      for (Index a = 0; a < fisher.rows(); ++a) {
        const double information = std::real(fisher(a, a));
        if (information > 0) slope_(a, a) = -options.weight(a, a) / information / information;
      }
    } else {
      weighted_ = -weight_.lazyProduct(inverse_.inverse());
      slope_ = inverse_.inverse().lazyProduct(weighted_);
    }
    return slope_;
  }

 private:
  /// With the others as nuisances. Its slope is that of the bound under the weight F^2.
  double information_of(Index unknown) {
    RealMatrix weight = RealMatrix::Zero(inverse_.inverse().rows(), inverse_.inverse().cols());
    weight(unknown, unknown) = 1;
    const double information = 1 / inverse_.bound(weight);
    weight_ = (information * information * weight).cast<Scalar>();
    return information;
  }

  /// With W = R R' and A = i R' Im F^-1 R, the second term is Tr |A| = Tr K F^-1 for
  /// K = R sign(A) R'. K is stationary, so the slope is that for the fixed weight W + K.
  double weigh_imaginary_part(const RealMatrix& weight) {
    if (root_.size() == 0) root_ = weight_root(weight).cast<Complex>();
    const Matrix imaginary = Complex(0, 1) * inverse_.inverse().imag();
    RealVector values;
    Matrix vectors;
    diagonalise_quickly(adjoint_times(root_, times(imaginary, root_)), values, &vectors);
    const Matrix axes = times(root_, vectors);
    const Matrix signed_axes = axes * values.cwiseSign().asDiagonal();
    // A real part could only come from the sign of an eigenvalue that is zero.
    weight_.imag() = times_adjoint(signed_axes, axes).imag();
    return values.lpNorm<1>();
  }

  FisherInverse<Scalar> inverse_;
  Matrix root_;
  Square weight_;
  Square weighted_;
  Square slope_;
};

class SldObjective final : public CheckedObjective {
 public:
  using CheckedObjective::CheckedObjective;

 private:
  double evaluate(const StateJet& state, const Detector& /*povm*/,
                  LossGradient* gradient) const override {
    const RealMatrix& fisher = information_.compute(state);
    const double value = loss_.value(fisher, options_);
    if (gradient != nullptr) {
      information_.differentiate(state, loss_.slope(fisher, options_), gradient->state);
    }
    return value;
  }

  mutable SldInformation information_{Division::kGuarded};
  mutable FisherLoss<double> loss_;
};

/// The RLD and the LLD have one Fisher matrix.
class RldObjective final : public CheckedObjective {
 public:
  using CheckedObjective::CheckedObjective;

 private:
  double evaluate(const StateJet& state, const Detector& /*povm*/,
                  LossGradient* gradient) const override {
    const Matrix& fisher = information_.compute(state);
    if (information_.first_missing() >= 0) return kNoValue;
    const double value = loss_.value(fisher, options_);
    if (gradient != nullptr) {
      information_.differentiate(state, loss_.slope(fisher, options_), gradient->state);
    }
    return value;
  }

  mutable RldInformation information_{Division::kGuarded};
  mutable FisherLoss<Complex> loss_;
};

class ClassicalObjective final : public CheckedObjective {
 public:
  using CheckedObjective::CheckedObjective;

 private:
  double evaluate(const StateJet& state, const Detector& povm,
                  LossGradient* gradient) const override {
    const RealMatrix& fisher = information_.compute(state, povm);
    const double value = loss_.value(fisher, options_);
    if (gradient != nullptr) {
      information_.differentiate(state, povm, loss_.slope(fisher, options_), gradient->state,
                                 gradient->detector);
    }
    return value;
  }

  mutable ClassicalInformation information_{Division::kGuarded};
  mutable FisherLoss<double> loss_;
};

/// The Holevo or the Nagaoka-Hayashi bound. A solve that does not converge has no value.
template <Estimators (*kSolve)(const EstimatorProblem&)>
class ProgrammeObjective final : public CheckedObjective {
 public:
  using CheckedObjective::CheckedObjective;

 private:
  double evaluate(const StateJet& state, const Detector& /*povm*/,
                  LossGradient* gradient) const override {
    EstimatorProblem problem(state, options_.weight, Division::kGuarded);
    if (!problem.is_finite()) return kNoValue;
    const Estimators best = kSolve(problem);
    if (!best.converged()) return kNoValue;
    if (gradient != nullptr) problem.differentiate(best, state, gradient->state);
    return problem.scale() * best.upper;
  }
};

class BayesObjective final : public CheckedObjective {
 public:
  using CheckedObjective::CheckedObjective;

 private:
  double evaluate(const StateJet& moments, const Detector& povm,
                  LossGradient* gradient) const override {
    return options_.kind->needs_povm
               ? measured_cost(*options_.bayes, options_.weight, moments, povm, gradient)
               : least_cost(*options_.bayes, options_.weight, moments, gradient);
  }
};

template <class Kind>
std::unique_ptr<Objective> build(const ObjectiveOptions& options) {
  return std::make_unique<Kind>(options);
}

/// For one wanted unknown both bounds are that of the SLD.
template <Estimators (*kSolve)(const EstimatorProblem&)>
std::unique_ptr<Objective> build_programme(const ObjectiveOptions& options) {
  return options.lone_unknown() ? build<SldObjective>(options)
                                : build<ProgrammeObjective<kSolve>>(options);
}

/// What any call costs, however small the state.
constexpr double kCallOverhead = 2e4;

double spectral_cost(const ScoringSize& size) {
  const double d = size.dimension;
  return kCallOverhead + (size.is_ket ? d : size.blocks * d * d * d) * (40 + 16 * size.unknowns);
}

double classical_cost(const ScoringSize& size) {
  // Making a measurement from its variables costs what reading a basis of kets does.
  return kCallOverhead + size.unknowns * size.measurement.multiply_adds(size.is_ket) +
         (size.measurement_varies ? size.dimension * size.measurement.ket_multiply_adds : 0);
}

double holevo_cost(const ScoringSize& size) {
  const double d = size.dimension;
  return 30 * kCallOverhead + 200 * size.unknowns * d * d * (size.is_ket ? 1 : size.blocks * d);
}

double nagaoka_hayashi_cost(const ScoringSize& size) {
  const double side = size.unknowns * (size.is_ket ? size.unknowns : size.dimension);
  return 400 * kCallOverhead + 20 * std::pow(side, 6);
}

}  // namespace

double Objective::timed_loss(const StateJet& state, const Detector& povm, double cycle,
                             LossGradient* gradient) const {
  const double per_shot = loss(state, povm, gradient);
  if (!per_time_ || !std::isfinite(per_shot)) return per_shot;
  // A shot that takes no time at all has no rate.
  const double factor = cycle > 0 ? (maximises() ? 1 / cycle : cycle) : 0;
  if (gradient != nullptr) {
    scale_gradient(factor, state, *gradient);
    if (cycle > 0) gradient->cycle = (maximises() ? -factor * factor : 1) * per_shot;
  }
  return cycle > 0 || maximises() ? factor * per_shot : kNoValue;
}

std::optional<Index> ObjectiveOptions::lone_unknown() const {
  if (kind->is_bayesian || weight.rows() != std::ssize(nuisances) + 1) return std::nullopt;
  Index unknown = 0;
  while (std::ranges::count(nuisances, unknown) > 0) ++unknown;
  return unknown;
}

std::span<const ObjectiveKind> objectives() {
  // clang-format off
  static const std::vector<ObjectiveKind> kRows{
      {.name = "qfim", .adjective = "quantum", .cost = spectral_cost, .make = build<SldObjective>},
      {.name = "qfim_rld", .adjective = "RLD", .cost = spectral_cost, .make = build<RldObjective>,
       .needs_mixed_state = true},
      {.name = "qfim_lld", .adjective = "LLD", .cost = spectral_cost, .make = build<RldObjective>,
       .needs_mixed_state = true},
      {.name = "cfim", .adjective = "classical", .cost = classical_cost,
       .make = build<ClassicalObjective>, .needs_povm = true},
      {.name = "holevo", .adjective = "Holevo", .cost = holevo_cost,
       .make = build_programme<solve_holevo>, .is_fisher = false},
      {.name = "nagaoka_hayashi", .adjective = "Nagaoka-Hayashi", .cost = nagaoka_hayashi_cost,
       .make = build_programme<solve_nagaoka_hayashi>, .is_fisher = false},
      {.name = "emission_qfim", .adjective = "emission's quantum", .cost = spectral_cost,
       .make = build<SldObjective>, .counts_emission = true},
      {.name = "bayes_cost", .adjective = "Bayesian cost", .cost = classical_cost,
       .make = build<BayesObjective>, .is_fisher = false, .needs_povm = true, .is_bayesian = true},
      {.name = "bcb", .adjective = "Bayesian cost", .cost = spectral_cost,
       .make = build<BayesObjective>, .is_fisher = false, .is_bayesian = true},
  };
  // clang-format on
  return kRows;
}

const ObjectiveKind& objective_named(std::string_view name) {
  const auto found = std::ranges::find(objectives(), name, &ObjectiveKind::name);
  if (found != objectives().end()) return *found;
  throw InputError("there is no objective '" + std::string(name) + "'");
}

std::unique_ptr<Objective> make_objective(const ObjectiveOptions& options) {
  return options.kind->make(options);
}

std::vector<double> least_deviations(bool is_classical, const StateJet& state,
                                     const Detector& povm) {
  const auto unknowns = static_cast<Index>(state.drho.size());
  std::vector<double> deviations;
  for (Index a = 0; a < unknowns; ++a) {
    ObjectiveOptions options{&objective_named(is_classical ? "cfim" : "qfim"),
                             RealMatrix::Zero(unknowns, unknowns)};
    options.weight(a, a) = 1;
    const auto objective = make_objective(options);
    const double loss = objective->loss(state, povm, nullptr);
    const bool is_lost = !std::isfinite(loss) || loss == 0;
    deviations.push_back(is_lost ? std::numeric_limits<double>::infinity()
                                 : std::sqrt(objective->maximises() ? -1 / loss : loss));
  }
  return deviations;
}

bool follows_rounding(const ObjectiveOptions& options, StateJet state, const Detector& povm) {
  const auto objective = make_objective(options);
  const double loss = objective->loss(state, povm, nullptr);
  state.noise = 10 * std::max(state.noise, kRounding);
  return !(std::abs(objective->loss(state, povm, nullptr) - loss) <= 1e-3 * std::abs(loss));
}

}  // namespace qestim::detail
