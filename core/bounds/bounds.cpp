#include "core/bounds/bounds.hpp"

#include <fmt/format.h>

#include "core/bounds/checks.hpp"
#include "core/bounds/estimator_problem.hpp"
#include "core/bounds/unchecked.hpp"
#include "core/information/information.hpp"
#include "core/information/inverse.hpp"
#include "core/numerics/error.hpp"
#include "core/numerics/products.hpp"
#include "core/operators/sun.hpp"

namespace qestim::detail {
namespace {

const StateJet& checked(const StateJet& state) {
  check_state(state);
  return state;
}

FisherInverse<double> checked_inverse(const RealMatrix& fisher) {
  check_positive(fisher, fisher.rows(), "the Fisher matrix");
  FisherInverse<double> inverse;
  inverse.assign(fisher);
  return inverse;
}

}  // namespace

const Matrix& existing_rld(RldInformation& information, const StateJet& state) {
  const Matrix& fisher = information.compute(state);
  if (information.first_missing() >= 0) {
    throw InputError(fmt::format(
        "the RLD and LLD do not exist, because the derivative by unknown {} leaves the support of "
        "the state, as for any pure state that moves; the SLD has no such condition",
        information.first_missing()));
  }
  return fisher;
}

std::vector<Matrix> logarithmic_derivatives(const StateJet& state, Logarithmic kind, Basis basis) {
  // A ket's own frame spans too little to serve as the eigenbasis.
  if (state.blocks || (state.is_ket() && state.rho.rows() > 1 && basis == Basis::kEigen)) {
    return logarithmic_derivatives(as_density(state), kind, basis);
  }
  RldInformation information(Division::kPlain);
  Eigenframe frame;
  std::vector<Matrix> operators;
  if (kind == Logarithmic::kSymmetric) {
    frame.assign(state);
    RealMatrix factors;
    sld_factors(frame, Division::kPlain, factors);
    for (const Matrix& slope : frame.derivatives)
      operators.emplace_back(slope.cwiseProduct(factors));
  } else {
    existing_rld(information, state);
    operators = information.operators();
    frame = std::move(information.frame());
  }
  for (Matrix& op : operators) {
    if (kind == Logarithmic::kLeft) op.adjointInPlace();
    if (basis == Basis::kOriginal) frame.to_original(op, op, Symmetry::kNone);
  }
  return operators;
}

Matrix rld_fisher(const StateJet& state) {
  RldInformation information(Division::kPlain);
  return existing_rld(information, state);
}

Certified programme_bound(const StateJet& state, const RealMatrix& weight, Programme programme) {
  const EstimatorProblem problem(state, weight, Division::kPlain);
  if (!problem.is_finite()) return {problem.scale(), 0};
  const bool holevo = programme == Programme::kHolevo;
  const Estimators best = holevo ? solve_holevo(problem) : solve_nagaoka_hayashi(problem);
  const double scale = problem.scale();
  if (!best.converged()) {
    throw RunError(fmt::format("the {} bound did not converge: it lies between {:.9g} and {:.9g}",
                               holevo ? "Holevo" : "Nagaoka-Hayashi",
                               scale * std::max(1.0, best.lower), scale * best.upper));
  }
  return {scale * best.upper, scale * (best.upper - best.lower)};
}

}  // namespace qestim::detail

namespace qestim {

using detail::checked;
using detail::Division;
using detail::Logarithmic;
using detail::require;

std::vector<Matrix> sld(const StateJet& state, Basis basis) {
  return detail::logarithmic_derivatives(checked(state), Logarithmic::kSymmetric, basis);
}

std::vector<Matrix> rld(const StateJet& state, Basis basis) {
  return detail::logarithmic_derivatives(checked(state), Logarithmic::kRight, basis);
}

std::vector<Matrix> lld(const StateJet& state, Basis basis) {
  return detail::logarithmic_derivatives(checked(state), Logarithmic::kLeft, basis);
}

RealMatrix quantum_fisher(const StateJet& state) {
  return detail::SldInformation(Division::kPlain).compute(checked(state));
}

Matrix quantum_fisher_rld(const StateJet& state) { return detail::rld_fisher(checked(state)); }

RealMatrix classical_fisher(const StateJet& state, const Povm& povm) {
  detail::check_povm(povm, checked(state).rho.rows());
  return detail::ClassicalInformation(Division::kPlain).compute(state, povm);
}

RealMatrix classical_fisher(const RealVector& probabilities, const RealMatrix& derivatives) {
  require(derivatives.rows() == probabilities.size() && derivatives.allFinite(),
          "the derivatives must be finite, with a row per outcome");
  require((probabilities.array() >= -detail::kRounding).all(), "a probability is negative or NaN");
  require(std::abs(probabilities.sum() - 1) <= detail::kInputTolerance,
          "the probabilities do not sum to 1");
  const RealVector scales = (probabilities.array() > 0).select(probabilities.array().rsqrt(), 0);
  const RealMatrix scores = scales.asDiagonal() * derivatives;
  return detail::adjoint_times(scores, scores);
}

double cramer_rao_bound(const RealMatrix& fisher, const RealMatrix& weight) {
  detail::check_weight(weight, fisher.rows());
  return detail::checked_inverse(fisher).bound(weight);
}

RealMatrix lost_directions(const RealMatrix& fisher) {
  return detail::checked_inverse(fisher).lost().colwise().normalized();
}

Certified holevo_bound(const StateJet& state, const RealMatrix& weight) {
  detail::check_weight(weight, std::ssize(state.drho));
  return detail::programme_bound(checked(state), weight, detail::Programme::kHolevo);
}

Certified nagaoka_hayashi_bound(const StateJet& state, const RealMatrix& weight) {
  detail::check_weight(weight, std::ssize(state.drho));
  return detail::programme_bound(checked(state), weight, detail::Programme::kNagaokaHayashi);
}

StateJet kraus_state(const StateJet& probe, const std::vector<KrausJet>& channel) {
  detail::check_channel(channel);
  const StateJet input = detail::as_density(checked(probe));
  const std::size_t unknowns = channel[0].derivatives.size();
  require(channel[0].value.cols() == input.rho.rows(), "the channel does not fit the probe's size");
  require(input.drho.empty() || input.drho.size() == unknowns,
          "the probe and the channel differ in their number of unknowns");
  const Matrix zero = Matrix::Zero(channel[0].value.rows(), channel[0].value.rows());
  StateJet output{zero, std::vector<Matrix>(unknowns, zero), input.noise};
  for (const KrausJet& kraus : channel) {
    const Matrix right = detail::times_adjoint(input.rho, kraus.value);
    output.rho += detail::times(kraus.value, right);
    for (std::size_t a = 0; a < unknowns; ++a) {
      const Matrix half = detail::times(kraus.derivatives[a], right);
      output.drho[a] += half + half.adjoint();
      if (input.drho.empty()) continue;
      output.drho[a] +=
          detail::times_adjoint(detail::times(kraus.value, input.drho[a]), kraus.value);
    }
  }
  return output;
}

StateJet bloch_state(const RealVector& vector, const RealMatrix& derivatives) {
  const double d = std::round(std::sqrt(static_cast<double>(vector.size() + 1)));
  require(d >= 2 && d * d == static_cast<double>(vector.size() + 1),
          "a Bloch vector has d^2 - 1 entries: 3, 8, 15, ...");
  require(derivatives.rows() == vector.size(), "the derivatives need a row per Bloch component");
  const auto dimension = static_cast<Index>(d);
  const double scale = std::sqrt((d - 1) / (2 * d));
  // The diagonal comes from differences of numbers of order 1.
  StateJet state{scale * detail::su_combination(vector, dimension), {}, detail::kRounding / 4};
  state.rho.diagonal().array() += 1 / d;
  for (Index a = 0; a < derivatives.cols(); ++a) {
    state.drho.emplace_back(scale * detail::su_combination(derivatives.col(a), dimension));
  }
  detail::check_state(state);
  return state;
}

}  // namespace qestim
