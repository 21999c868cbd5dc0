#include "drivers/tasks/evaluate/cost.hpp"

#include <algorithm>
#include <cmath>

#include "core/generator/layout.hpp"

namespace qestim::detail {
namespace {

bool needs_dense_state(const EvaluateRequest& request, const Setup& setup) {
  using enum Quantity;
  return !Layout::of(setup.model, setup.design.probe).ket ||
         request.wants({kState, kSld, kRld, kLld, kChannelLimit, kControlLimit});
}

}  // namespace

double work_per_state(const EvaluateRequest& request, const Setup& setup) {
  using enum Quantity;
  const auto d = static_cast<double>(setup.model.final_dimension());
  const auto unknowns = static_cast<double>(setup.model.unknowns.size());
  const bool is_dense = needs_dense_state(request, setup);
  double work = is_dense ? (5 + unknowns) * d * d * d : 20 * d * unknowns;
  if (request.wants({kCfim, kCcrb})) {
    const bool is_ket = Layout::of(setup.model, setup.design.probe).ket;
    work += setup.measurement_cost.multiply_adds(is_ket) * (unknowns + 1) / 4;
  }
  if (request.wants({kHolevo})) work += 1e6 + 1e3 * (is_dense ? d * d : d) * std::pow(unknowns, 4);
  if (request.wants({kNagaokaHayashi}) && is_dense) {
    work += 1e7 + std::pow(std::min(d * d * unknowns * (unknowns + 3) / 2, 8e3), 3) * 10;
  }
  if (request.wants({kChannelLimit}) && setup.model.evolves() && !setup.model.is_unitary())
    work += 1e7;
  return work;
}

void add_evaluation_cost(const EvaluateRequest& request, const Setup& setup, WorkEstimate& cost) {
  using enum Quantity;
  constexpr double kMultiplyAddsPerSecond = 2e9;
  const Model& model = setup.model;
  const Design& design = setup.design;
  const Shot shot{amplitudes(design.pulse), &design.probe};
  const PropagationCost propagation = propagation_cost(model, setup.solver, shot, false);
  const auto d = static_cast<double>(model.final_dimension());
  const auto unknowns = static_cast<double>(model.unknowns.size());
  const bool is_followed = request.trace || request.target;
  const double times = is_followed ? static_cast<double>(model.steps) + 1 : 1;
  const double entries = needs_dense_state(request, setup) ? d * d : d;
  cost.bytes = propagation.bytes + 16 * entries * (unknowns + 1) * (is_followed ? 9 : 4);
  if (request.trace) cost.bytes += 8 * times * (1 + 6 * unknowns * unknowns);
  if (request.wants({kCfim, kCcrb})) cost.bytes += setup.measurement_cost.bytes_in_use(unknowns);
  const double work = work_per_state(request, setup);
  cost.seconds =
      ((is_followed ? 2 : 1) * propagation.multiply_adds + times * work) / kMultiplyAddsPerSecond;
}

}  // namespace qestim::detail
