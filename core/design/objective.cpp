#include "core/design/objective.hpp"

#include "core/bounds/estimator_problem.hpp"
#include "core/bounds/information.hpp"
#include "core/bounds/inverse.hpp"

namespace qestim::detail {
namespace {

constexpr double kNoValue = std::numeric_limits<double>::infinity();

bool is_finite_state(const StateJet& state) {
  const auto finite = [](const Matrix& matrix) { return std::isfinite(matrix.squaredNorm()); };
  return finite(state.rho) && std::ranges::all_of(state.drho, finite);
}

void clear_povm_gradient(const Povm& povm, LossGradient& gradient) {
  for (std::size_t y = 0; y < gradient.povm.size(); ++y) {
    gradient.povm[y].setZero(povm[y].rows(), povm[y].cols());
  }
}

/// What all objectives share: a state without a value has an infinite loss and no slope.
class CheckedObjective : public Objective {
 public:
  explicit CheckedObjective(ObjectiveOptions options) : options_(std::move(options)) {}

  double loss(const StateJet& state, const Povm& povm, LossGradient* gradient) const final {
    const double value = is_finite_state(state) ? evaluate(state, povm, gradient) : kNoValue;
    const bool has_value = std::isfinite(value);
    if (gradient != nullptr && (!has_value || options_.kind != ObjectiveKind::kCfim)) {
      clear_povm_gradient(povm, *gradient);
    }
    if (has_value) return value;
    if (gradient != nullptr) {
      gradient->state.rho.setZero(state.rho.rows(), state.rho.cols());
      gradient->state.drho.assign(state.drho.size(), gradient->state.rho);
    }
    return kNoValue;
  }

  bool maximises() const final { return options_.weight.rows() == 1; }

 protected:
  virtual double evaluate(const StateJet& state, const Povm& povm,
                          LossGradient* gradient) const = 0;

  ObjectiveOptions options_;
};

/// The step from a Fisher matrix to the loss.
template <class Scalar>
class FisherLoss {
 public:
  using Square = typename FisherInverse<Scalar>::Square;

  double value(const Square& fisher, const ObjectiveOptions& options) {
    if (fisher.rows() == 1) return -std::real(fisher(0, 0));
    inverse_.assign(fisher);
    return inverse_.bound(options.weight);
  }

  /// The derivative of the last value by the matrix.
  const Square& slope(const Square& fisher, const ObjectiveOptions& options) {
    if (fisher.rows() == 1) {
      slope_.setConstant(1, 1, -1);
    } else if (options.diagonal_gradient) {
      slope_.setZero(fisher.rows(), fisher.cols());
      for (Index a = 0; a < fisher.rows(); ++a) {
        const double information = std::real(fisher(a, a));
        if (information > 0) slope_(a, a) = -options.weight(a, a) / information / information;
      }
    } else {
      weighted_ = -options.weight.cast<Scalar>().lazyProduct(inverse_.inverse());
      slope_ = inverse_.inverse().lazyProduct(weighted_);
    }
    return slope_;
  }

 private:
  FisherInverse<Scalar> inverse_;
  Square weighted_;
  Square slope_;
};

class SldObjective final : public CheckedObjective {
 public:
  using CheckedObjective::CheckedObjective;

 private:
  double evaluate(const StateJet& state, const Povm& /*povm*/,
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
  double evaluate(const StateJet& state, const Povm& /*povm*/,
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
  double evaluate(const StateJet& state, const Povm& povm, LossGradient* gradient) const override {
    const RealMatrix& fisher = information_.compute(state, povm);
    const double value = loss_.value(fisher, options_);
    if (gradient != nullptr) {
      information_.differentiate(state, povm, loss_.slope(fisher, options_), gradient->state,
                                 gradient->povm);
    }
    return value;
  }

  mutable ClassicalInformation information_{Division::kGuarded};
  mutable FisherLoss<double> loss_;
};

/// The Holevo or the Nagaoka-Hayashi bound. A solve that does not converge has no value.
class ProgrammeObjective final : public CheckedObjective {
 public:
  using CheckedObjective::CheckedObjective;

 private:
  double evaluate(const StateJet& state, const Povm& /*povm*/,
                  LossGradient* gradient) const override {
    EstimatorProblem problem(state, options_.weight, Division::kGuarded);
    if (!problem.is_finite()) return kNoValue;
    const Estimators best = options_.kind == ObjectiveKind::kHolevo
                                ? solve_holevo(problem)
                                : solve_nagaoka_hayashi(problem);
    if (!best.converged()) return kNoValue;
    if (gradient != nullptr) problem.differentiate(best, state, gradient->state);
    return problem.scale() * best.upper;
  }
};

}  // namespace

std::unique_ptr<Objective> make_objective(const ObjectiveOptions& options) {
  switch (options.kind) {
    case ObjectiveKind::kCfim:
      return std::make_unique<ClassicalObjective>(options);
    case ObjectiveKind::kQfimRld:
    case ObjectiveKind::kQfimLld:
      return std::make_unique<RldObjective>(options);
    case ObjectiveKind::kHolevo:
    case ObjectiveKind::kNagaokaHayashi:
      if (options.weight.rows() > 1) return std::make_unique<ProgrammeObjective>(options);
      break;
    case ObjectiveKind::kQfim:
      break;
  }
  return std::make_unique<SldObjective>(options);
}

}  // namespace qestim::detail
