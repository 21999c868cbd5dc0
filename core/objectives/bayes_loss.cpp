#include "core/objectives/bayes_loss.hpp"

#include <algorithm>
#include <limits>

namespace qestim::detail {
namespace {

/// Sums the gains of the outcomes. The best estimates are stationary, so they count as fixed in
/// `by_values`, the derivative of the cost.
double gain_of_outcomes(const BayesCost& cost, const Readings& readings, RealMatrix& by_values) {
  const RealVector prior_mean =
      cost.features(RealVector::Zero(cost.size() - (cost.phase() ? 1 : 0)));
  by_values.resizeLike(readings.values);
  double gain = 0;
  for (Index row = 0; row < by_values.rows(); ++row) {
    const double probability = readings.values(row, 0);
    const RealVector moment = readings.values.row(row).tail(cost.size());
    const RealVector estimate = probability > readings.errors(row, 0)
                                    ? cost.best_estimate(probability, moment)
                                    : prior_mean;
    gain += cost.gain(probability, moment, estimate);
    by_values.row(row) = -cost.gain_slopes(estimate);
  }
  return gain;
}

/// Each slice of the grid has a readout of its own, and the outcomes do not tell the slices apart.
double gain_over_slices(const BayesCost& cost, std::span<const Readout> readouts,
                        const Readings& elements, RealMatrix& by_elements) {
  const Index width = 1 + cost.size();
  std::vector<Readings> slices(readouts.size());
  Index first = std::numeric_limits<Index>::max();
  Index last = 0;
  for (Index k = 0; k < std::ssize(slices); ++k) {
    slices[k].values = elements.values.middleCols(k * width, width);
    slices[k].errors = elements.errors.middleCols(k * width, width);
    readouts[k].apply(slices[k]);
    first = std::min(first, readouts[k].outcome_of(0));
    last = std::max(last, readouts[k].outcome_of(slices[k].values.rows() - 1));
  }
  Readings whole;
  whole.errors = whole.values.setZero(last - first + 1, width);
  for (Index k = 0; k < std::ssize(slices); ++k) {
    for (Index row = 0; row < slices[k].values.rows(); ++row) {
      whole.values.row(readouts[k].outcome_of(row) - first) += slices[k].values.row(row);
      whole.errors.row(readouts[k].outcome_of(row) - first) += slices[k].errors.row(row);
    }
  }
  RealMatrix by_whole;
  const double gain = gain_of_outcomes(cost, whole, by_whole);
  by_elements.resizeLike(elements.values);
  for (Index k = 0; k < std::ssize(slices); ++k) {
    RealMatrix by_slice(slices[k].values.rows(), width);
    for (Index row = 0; row < by_slice.rows(); ++row) {
      by_slice.row(row) = by_whole.row(readouts[k].outcome_of(row) - first);
    }
    ReadoutNumbers by_numbers;
    readouts[k].pull_back(slices[k], by_slice, by_numbers);
    by_elements.middleCols(k * width, width) = by_slice;
  }
  return gain;
}

}  // namespace

double measured_cost(const BayesProblem& problem, const RealMatrix& weight, const StateJet& moments,
                     const Detector& povm, LossGradient* gradient) {
  const BayesCost cost(weight, problem.phase);
  const bool is_sliced = !problem.readouts.empty();
  const Detector common = is_sliced ? povm.with(Readout()) : povm;
  Readings readings;
  common.read(moments, readings);
  RealMatrix by_values;
  const double gain = is_sliced ? gain_over_slices(cost, problem.readouts, readings, by_values)
                                : gain_of_outcomes(cost, readings, by_values);
  if (gradient != nullptr) {
    common.pull_back(moments, readings, by_values, gradient->state, gradient->detector);
  }
  return std::max(cost.spread(problem.covariance) - gain, 0.0);
}

double least_cost(const BayesProblem& problem, const RealMatrix& weight, const StateJet& moments,
                  LossGradient* gradient) {
  const BayesCost cost(weight, problem.phase);
  const double gain = cost.quantum_gain(moments, gradient != nullptr ? &gradient->state : nullptr);
  if (gradient != nullptr) {
    gradient->state.rho *= -1;
    for (Matrix& by_moment : gradient->state.drho) by_moment *= -1;
  }
  return std::max(cost.spread(problem.covariance) - gain, 0.0);
}

std::unique_ptr<Propagator> make_scored_propagator(const Model& model, const SolverOptions& solver,
                                                   const ObjectiveOptions& objective) {
  return objective.bayes ? make_moment_propagator(objective.bayes->averaged, model, solver)
                         : make_propagator(model, solver);
}

}  // namespace qestim::detail
