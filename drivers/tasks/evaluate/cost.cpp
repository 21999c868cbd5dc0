#include "drivers/tasks/evaluate/cost.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "core/dynamics/step_error.hpp"
#include "core/generator/layout.hpp"
#include "core/information/information_time.hpp"
#include "core/model/inspection.hpp"
#include "core/model/scales.hpp"
#include "core/robust/robust_figures.hpp"
#include "parallel/state_group_support.hpp"

namespace qestim::detail {
namespace {

bool needs_dense_state(const EvaluateRequest& request, const Setup& setup) {
  using enum Quantity;
  return !Layout::ends_as_ket(setup.model, setup.design.probe) ||
         request.wants({kState, kSld, kRld, kLld, kChannelLimit, kControlLimit});
}

StateSize state_size(const Setup& setup) {
  return StateSize::of(setup.model, Layout::ends_as_ket(setup.model, setup.design.probe));
}

/// How many ranks share the quantum Fisher matrix.
double fisher_ranks(const Setup& setup) {
  const StateSize state = state_size(setup);
  const auto ranks = static_cast<double>(setup.solver.ranks_per_state);
  if (state.is_ket) return 1;
  if (state.blocks > 1) return std::min(ranks, state.blocks);
  return has_scalapack() && state.dimension >= kLeastSharedLevels ? ranks : 1;
}

/// The real variables of the Nagaoka-Hayashi programme, whose Newton matrix is dense.
double programme_variables(const StateSize& state) {
  constexpr double kMost = 8e3;
  const double d = state.is_ket ? state.unknowns + 1 : state.dimension;
  return std::min(d * d * state.unknowns * (state.unknowns + 3) / 2, kMost);
}

/// Of one state.
double figure_seconds(const EvaluateRequest& request, const Setup& setup) {
  using enum Quantity;
  const StateSize state = state_size(setup);
  const double quantum = quantum_fisher_seconds(state);
  double seconds = 7e-7 * static_cast<double>(request.quantities.size());
  if (request.wants_quantum()) seconds += quantum / fisher_ranks(setup);
  if (request.wants({kQfimRld, kQfimLld})) seconds += quantum;
  if (request.wants_classical()) {
    // Once more for its doubts.
    seconds += 2 * classical_fisher_seconds(state, setup.measurement_cost);
  }
  if (request.wants({kHolevo}))
    seconds += 2 * quantum + 1e-7 * state.entries() * std::pow(state.unknowns, 3);
  if (request.wants({kNagaokaHayashi})) {
    const double variables = programme_variables(state);
    seconds += 1e-4 + variables * variables * (1.5e-7 + 4e-10 * variables);
  }
  if (request.wants({kChannelLimit}) && !setup.model.is_unitary()) seconds += 5e-3;
  if (request.wants({kControlLimit})) seconds += 5e-5;
  return seconds;
}

double file_seconds(const EvaluateRequest& request, const Setup& setup) {
  const StateSize state = StateSize::of(setup.model, false);
  const auto is_file = [](Quantity quantity) { return form_of(quantity) == QuantityForm::kFile; };
  const auto files = static_cast<double>(std::ranges::count_if(request.quantities, is_file));
  return files * (quantum_fisher_seconds(state) + 2e-8 * state.entries() * state.unknowns);
}

/// The multiply-adds of the figures of one state. They decide on steps, and so are no times.
double work_per_state(const EvaluateRequest& request, const Setup& setup) {
  using enum Quantity;
  const bool is_dense = needs_dense_state(request, setup);
  const StateSize state = StateSize::of(setup.model, !is_dense);
  const double d = state.dimension;
  const double unknowns = state.unknowns;
  double work = is_dense ? (5 + unknowns) * state.entries() * d : 20 * d * unknowns;
  if (request.wants_classical()) {
    const bool is_ket = Layout::ends_as_ket(setup.model, setup.design.probe);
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

/// Beside the propagator.
double figure_bytes(const EvaluateRequest& request, const Setup& setup) {
  using enum Quantity;
  const StateSize state = StateSize::of(setup.model, !needs_dense_state(request, setup));
  const double jet = (1 + state.unknowns) * state.matrix_bytes();
  // The model and the design both hold the probe.
  double bytes = 32 * static_cast<double>(setup.design.probe.rho.size()) * (1 + state.unknowns);
  // By then the state's real coordinates are gone.
  if (request.wants({kHolevo, kNagaokaHayashi, kQfimRld, kQfimLld, kSld, kRld, kLld})) {
    bytes += quantum_fisher_bytes(state) - jet / 2;
  } else if (request.wants_quantum()) {
    bytes += std::max(0.0, reported_fisher_bytes(state, fisher_ranks(setup)) - jet / 2);
  }
  if (request.wants_classical()) bytes += setup.measurement_cost.bytes_in_use(state.unknowns);
  if (request.wants({kNagaokaHayashi})) bytes += 16 * std::pow(programme_variables(state), 2);
  // A timeline holds four states on its way, and its last.
  if (request.trace || request.target) bytes += 6 * jet;
  if (setup.model.depends_on_time()) bytes += 2 * jet;
  if (request.trace) {
    const double columns =
        1 + static_cast<double>(request.quantities.size()) * std::pow(state.unknowns, 2);
    bytes += static_cast<double>(setup.model.steps) * (16 + 16 * columns);
  }
  return bytes;
}

}  // namespace

std::vector<double> peak_amplitudes(const Model& model, const Pulse& pulse) {
  std::vector<double> peaks(model.control_count());
  for (Index k = 0; k < pulse.rows(); ++k)
    peaks[k] = model.response.gain() * pulse.row(k).cwiseAbs().maxCoeff();
  return peaks;
}

TargetScan plan_target_scan(const EvaluateRequest& request, const Setup& setup, const Model& model,
                            const Pulse& pulse) {
  // A target is looked for on at least this many steps, however coarse the job's own grid.
  constexpr Index kLeastSteps = 200;
  // A step of so many radians of the model's fastest motion hides no crossing.
  constexpr double kFineTurn = 0.5;
  // The multiply-adds that may go into such steps, and what the cheapest of them costs.
  constexpr double kFineBudget = 2e8;
  constexpr double kLeastStepWork = 2e4;
  const ModelPace pace = pace_of(model, peak_amplitudes(model, pulse));
  // The control limit only ever rises.
  const double rate =
      request.target->quantity == Quantity::kControlLimit ? 0 : pace.drive + pace.motion;
  const double wanted = std::ceil(rate * model.duration / kFineTurn);
  const double affordable = kFineBudget / std::max(work_per_state(request, setup), kLeastStepWork);
  const Index least = std::max(kLeastSteps, static_cast<Index>(std::min(wanted, affordable)));
  const Index steps = (least + model.steps - 1) / model.steps * model.steps;
  const double share = std::clamp(static_cast<double>(steps) / std::max(wanted, 1.0), 1e-12, 1.0);
  return {rate, steps, model.duration * share, affordable};
}

EvaluationCost evaluation_cost(const EvaluateRequest& request, const Setup& setup,
                               bool checks_cutoff) {
  if (request.given) return {};
  Model model = setup.model;
  request.moving.apply_to(model);
  const double robust = model.robust ? model.robust->members.expected_size() : 0;
  const Shot shot{amplitudes(setup.design.pulse), &setup.design.probe};
  const PropagationTime propagation = propagation_time(model, setup.solver, shot);
  const double figures = figure_seconds(request, setup);
  const auto following = [&](double legs) {
    return (1 + robust) *
           (propagation_time(model, setup.solver, shot, {.legs = legs}).alone + legs * figures);
  };
  EvaluationCost cost{propagation.cost.bytes + figure_bytes(request, setup),
                      propagation.of_first_shot(), figures + file_seconds(request, setup)};
  if (request.wants({Quantity::kEmissionQfim})) {
    const auto copies = double(1 + model.unknowns.size());
    cost.bytes += copies * propagation.cost.bytes;
    cost.final_figures += copies * cost.final_state;
  }
  cost.members = robust * (propagation.in_lanes + figures);
  if (model.ensemble) cost.members += std::exchange(cost.final_state, 0);
  cost.member_ranks = ranks_for_members(model, setup.solver, shot);
  const auto steps = static_cast<double>(model.steps);
  if (request.trace) cost.trace = following(steps) + 7e-7 * steps;
  if (request.target) {
    // It ends at the crossing, which may lie anywhere.
    constexpr double kUsualShare = 0.6;
    const TargetScan scan = plan_target_scan(request, setup, model, setup.design.pulse);
    const double looks =
        1 + std::ceil(std::log(model.duration / scan.span) / std::log(TargetScan::kGrowth));
    cost.target = kUsualShare * following(std::fmax(looks, 1) * static_cast<double>(scan.steps));
  }
  if (model.depends_on_time()) {
    const PropagationTime check = step_check_time(model, setup.solver, shot);
    cost.step_check = check.setup + (1 + robust) * (check.alone + figures);
    cost.bytes += check.cost.bytes;
  }
  // It has two propagators, one of them with a quarter more levels.
  if (checks_cutoff) cost.bytes = std::max(cost.bytes, 2.6 * propagation.cost.bytes);
  return cost;
}

}  // namespace qestim::detail
