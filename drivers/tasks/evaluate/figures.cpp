#include "drivers/tasks/evaluate/figures.hpp"

#include <fmt/core.h>

#include "core/bounds/squeezing.hpp"
#include "core/bounds/unchecked.hpp"
#include "core/information/information.hpp"
#include "core/information/inverse.hpp"

namespace qestim::detail {

StateFigures::StateFigures(const EvaluateRequest& request, const StateJet& state, const Povm& povm)
    : request_(request), state_(state), povm_(povm) {
  if (!request.given) return;
  quantum_ = request.given->quantum_fisher;
  classical_ = request.given->classical_fisher;
  warnings_ = request.given->warnings;
}

const RealMatrix& StateFigures::quantum() {
  if (quantum_) return *quantum_;
  SldInformation information(Division::kPlain);
  const RealMatrix& fisher = quantum_.emplace(information.compute(state_));
  const RealVector doubt = information.doubt(state_);
  for (Index a = 0; a < doubt.size(); ++a) {
    if (!matters(doubt[a], fisher(a, a), state_.noise)) continue;
    warnings_.push_back(fmt::format(
        "the quantum Fisher information of '{}' depends on eigenvalues of the state that are zero "
        "or close to their rounding error; {}",
        request_.unknowns[a],
        doubt[a] < fisher(a, a) / 2
            ? fmt::format("it may be off by {:.1g} of its value", doubt[a] / fisher(a, a))
            : "the rank of the state changes here, so their share is left out, and the information "
              "may be far larger close by"));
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
    warnings_.push_back(fmt::format(
        "the probability of outcome {} is zero or close to its rounding error, so its share of the "
        "classical Fisher information of '{}' is 0/0 or uncertain; it may be larger close by",
        outcome, request_.unknowns[a]));
  }
  return fisher;
}

double StateFigures::inspect(const RealMatrix& fisher, std::string_view kind,
                             const RealMatrix* weight) {
  FisherInverse<double> inverse;
  inverse.assign(fisher);
  for (Index k = 0; k < inverse.lost().cols(); ++k) {
    if (weight != nullptr && !inverse.weighs(*weight, k)) continue;
    const RealVector direction = inverse.lost().col(k);
    warnings_.push_back(
        fmt::format("the {} Fisher matrix is singular: {}'{}' cannot be estimated", kind,
                    (direction.array() != 0).count() > 1 ? "a change along the combination " : "",
                    name_combination(direction, request_.unknowns)));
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
      return {classical().cast<Complex>(), {}};
    case kQfimRld:
    case kQfimLld:
      return {rld_fisher(state_), {}};
    case kQcrb:
      return Figure::number(inspect(quantum(), "quantum", &weight));
    case kCcrb:
      return Figure::number(inspect(classical(), "classical", &weight));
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
