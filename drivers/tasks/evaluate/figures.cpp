#include "drivers/tasks/evaluate/figures.hpp"

#include <fmt/format.h>

#include "core/bounds/squeezing.hpp"
#include "core/bounds/unchecked.hpp"
#include "core/information/deviations.hpp"
#include "core/information/information.hpp"
#include "core/information/inverse.hpp"
#include "core/information/sld_figures.hpp"

namespace qestim::detail {
namespace {

std::string eigenvalue_warning(std::string_view kind, const std::string& unknown, double share) {
  return fmt::format(
      "the {} Fisher information of '{}' depends on eigenvalues of the state, or changes in them, "
      "that are zero or close to their rounding error; {}",
      kind, unknown,
      share < 0.5 ? fmt::format("it may be off by {:.1g} of its value", share)
                  : "their share is lost, and may be far larger than the rest. This happens in a "
                    "very cold state, and where the rank of the state changes");
}

bool has_information(const Matrix& fisher) { return (fisher.diagonal().real().array() > 0).all(); }

}  // namespace

Figure in_cycles(Figure figure, Quantity quantity, const EvaluateRequest& request, double cycle) {
  const QuantityForm form = form_of(quantity);
  const bool is_sensitivity = form == QuantityForm::kSensitivities;
  if (!is_sensitivity && (!request.per_time || form == QuantityForm::kSqueezing)) return figure;
  const double factor = is_sensitivity                 ? std::sqrt(cycle)
                        : form == QuantityForm::kBound ? cycle
                                                       : 1 / cycle;
  // Where no time has passed, no information is still none.
  const auto scaled = [&](double x) { return x == 0 || std::isinf(x) ? x : factor * x; };
  for (Complex& z : figure.value.reshaped()) z = {scaled(z.real()), scaled(z.imag())};
  if (figure.gap) figure.gap = scaled(*figure.gap);
  if (figure.error) figure.error = scaled(*figure.error);
  return figure;
}

StateFigures::StateFigures(const EvaluateRequest& request, const StateJet& state,
                           const Detector& povm, SldBackend* backend)
    : request_(request), state_(state), povm_(povm), backend_(backend) {
  if (!request.given) return;
  quantum_ = request.given->quantum_fisher;
  classical_ = request.given->classical_fisher;
  warnings_ = request.given->warnings;
}

const RealMatrix& StateFigures::quantum() {
  if (quantum_) return *quantum_;
  const SldFigures found = sld_figures(state_, backend_);
  const RealMatrix& fisher = quantum_.emplace(found.fisher);
  has_kernel_ = found.has_kernel;
  const RealVector& shares = found.doubtful_shares;
  for (Index a = 0; a < shares.size(); ++a) {
    if (!matters(shares[a], 1, state_.noise)) continue;
    warnings_.push_back(eigenvalue_warning("quantum", request_.unknowns[a], shares[a]));
  }
  return fisher;
}

void StateFigures::check_eigenvalues() { quantum(); }

Matrix StateFigures::right() {
  RldInformation information(Division::kPlain);
  const Matrix& fisher = existing_rld(information, state_);
  const std::size_t earlier = warnings_.size();
  for (Index a = 0; a < fisher.rows(); ++a) {
    const double share = information.doubt(a) / fisher(a, a).real();
    if (!matters(share, 1, state_.noise)) continue;
    warnings_.push_back(eigenvalue_warning("RLD", request_.unknowns[a], share));
  }
  if (warnings_.size() == earlier && (is_derivative_rough(state_) || !has_information(fisher))) {
    inspect(quantum(), "quantum", nullptr);
  }
  return fisher;
}

const RealMatrix& StateFigures::classical() {
  if (classical_) return *classical_;
  ClassicalInformation information(Division::kPlain);
  const RealMatrix& fisher = classical_.emplace(information.compute(state_, povm_));
  const RealMatrix doubt = information.doubt(state_, povm_);
  for (Index a = 0; a < doubt.cols(); ++a) {
    if (!matters(doubt.col(a).sum(), fisher(a, a), state_.noise)) continue;
    Index outcome = 0;
    doubt.col(a).maxCoeff(&outcome);
    const std::string what = povm_.is_observable() ? "the variance of the observable"
                                                   : fmt::format("the probability of outcome {}",
                                                                 povm_.outcome_of(outcome));
    warnings_.push_back(fmt::format(
        "{} is zero or close to its rounding error, so its share of the "
        "classical Fisher information of '{}' is 0/0 or uncertain; it may be larger close by",
        what, request_.unknowns[a]));
  }
  if (is_derivative_rough(state_)) check_eigenvalues();
  return fisher;
}

Figure StateFigures::with_sampling_error(Figure figure, std::optional<double> inverse_power) const {
  if (!request_.given || !request_.given->sampling_error) return figure;
  const double slope =
      inverse_power ? *inverse_power * figure.value(0, 0).real() / (*classical_)(0, 0) : 1;
  figure.error = slope * *request_.given->sampling_error;
  return figure;
}

RealMatrix StateFigures::plain_weight() const {
  const Index unknowns = std::ssize(request_.unknowns);
  RealMatrix weight = RealMatrix::Identity(unknowns, unknowns);
  for (const Index a : request_.nuisances) weight(a, a) = 0;
  return weight;
}

Figure StateFigures::deviations(const RealMatrix& fisher, std::string_view kind) {
  const RealMatrix weight = plain_weight();
  inspect(fisher, kind, &weight);
  const std::vector<double> all = deviations_of_fisher(fisher);
  const std::vector<Index> wanted = request_.wanted();
  Figure figure{Matrix::Zero(std::ssize(wanted), std::ssize(wanted)), {}};
  for (Index k = 0; k < std::ssize(wanted); ++k) figure.value(k, k) = all[wanted[k]];
  return figure;
}

double StateFigures::inspect(const RealMatrix& fisher, std::string_view kind,
                             const RealMatrix* weight) {
  FisherInverse<double> inverse;
  inverse.assign(fisher);
  for (Index k = 0; k < inverse.lost().cols(); ++k) {
    if (!inverse.weighs(weight != nullptr ? *weight : plain_weight(), k)) continue;
    const RealVector direction = inverse.lost().col(k);
    warnings_.push_back(
        fmt::format("the {} Fisher matrix is singular: {}'{}' cannot be estimated{}", kind,
                    (direction.array() != 0).count() > 1 ? "a change along the combination " : "",
                    name_combination(direction, request_.unknowns),
                    has_kernel_ && kind == "quantum" ? kUnlessInEigenvalues : ""));
  }
  if (weight == nullptr) return 0;
  if (inverse.rounding() > 1e-6) {
    warnings_.push_back(fmt::format(
        "the {} Fisher matrix is nearly singular, so a bound may be off by {:.1g} of its value",
        kind, inverse.rounding()));
  }
  return inverse.bound(*weight);
}

Figure StateFigures::of(Quantity quantity) {
  using enum Quantity;
  const RealMatrix& weight = request_.weight;
  switch (quantity) {
    case kQfim:
      inspect(quantum(), "quantum", nullptr);
      return {quantum().cast<Complex>(), {}};
    case kCfim:
      inspect(classical(), "classical", nullptr);
      return with_sampling_error({classical().cast<Complex>(), {}}, std::nullopt);
    case kQfimRld:
    case kQfimLld:
      return {right(), {}};
    case kQcrb:
      return Figure::number(inspect(quantum(), "quantum", &weight));
    case kCcrb:
      return with_sampling_error(Figure::number(inspect(classical(), "classical", &weight)), 1);
    case kSensitivity:
      return with_sampling_error(deviations(classical(), "classical"), 0.5);
    case kQuantumSensitivity:
      return deviations(quantum(), "quantum");
    case kHolevo:
    case kNagaokaHayashi:
      inspect(quantum(), "quantum", &weight);
      return Figure::certified(programme_bound(
          state_, weight, quantity == kHolevo ? Programme::kHolevo : Programme::kNagaokaHayashi));
    case kSqueezingKu:
      return Figure::number(squeezing_in(request_.space, state_).kitagawa_ueda);
    case kSqueezingWineland:
      return Figure::number(squeezing_in(request_.space, state_).wineland);
    default:
      throw std::logic_error(name_of(quantity) + " is not a figure of the state");
  }
}

}  // namespace qestim::detail
