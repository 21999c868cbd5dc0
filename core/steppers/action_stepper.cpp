#include "core/steppers/action_stepper.hpp"

#include "core/bands/band_operators.hpp"
#include "core/steppers/band_action.hpp"
#include "core/steppers/chunk_product.hpp"
#include "core/steppers/faber_action.hpp"
#include "core/steppers/rotating_frame.hpp"

namespace qestim::detail {

double ActionStepper::cost(const Trajectory& run, const Workload& workload) const {
  std::vector<double> reach(generator_.terms().size());
  for (std::size_t k = 0; k < reach.size(); ++k) reach[k] = run.coefficients.reach(k);
  return faber_cost_.cost(reach, workload.pieces);
}

ExponentialAction& ActionStepper::action() {
  if (action_ == nullptr) {
    own_action_ =
        make_polynomial_action(generator_.terms(), generator_.layout(), alone_, negligible_);
    action_ = own_action_.get();
  }
  return *action_;
}

RealMatrix ActionStepper::exponents_of(const Trajectory& run) const {
  RealMatrix exponents(generator_.terms().size(), run.coefficients.pieces());
  for (Index piece = 0; piece < exponents.cols(); ++piece) {
    for (Index k = 0; k < exponents.rows(); ++k) {
      exponents(k, piece) = run.coefficients(k, piece);
    }
  }
  return exponents;
}

void ActionStepper::forward(std::span<Trajectory* const> runs) {
  for (Trajectory* run : runs) {
    if (run->coefficients.pieces() > 0)
      run->error = action().forward(exponents_of(*run), run->state);
  }
}

void ActionStepper::differentiate(std::span<Trajectory* const> runs, const ToCostate& to_costate) {
  for (Trajectory* run : runs) {
    const RealMatrix by_exponents = action().differentiate(
        exponents_of(*run), run->state, [&](RealJet&) { to_costate(*run); },
        run->coefficients.is_differentiated());
    for (Index piece = 0; piece < by_exponents.cols(); ++piece) {
      for (Index k = 0; k < by_exponents.rows(); ++k) {
        if (run->coefficients.is_varied(k))
          run->coefficients.pull_back(k, piece, by_exponents(k, piece));
      }
    }
  }
}

std::unique_ptr<ExponentialAction> make_polynomial_action(const std::vector<Generator::Term>& terms,
                                                          const Layout& layout,
                                                          const Partition& partition,
                                                          double negligible) {
  const bool has_bands = is_banded(terms, layout);
  const auto action_of = [&](const std::vector<Generator::Term>& own) {
    return has_bands
               ? make_band_action(own, layout, partition, negligible)
               : make_faber_action(make_chunk_product(own, layout, partition), layout, partition);
  };
  if (!RotatingFrame::suits(terms, layout)) return action_of(terms);
  RotatingFrame frame(terms, layout);
  return frame.turns() ? in_rotating_frame(std::move(frame), layout, action_of) : action_of(terms);
}

}  // namespace qestim::detail
