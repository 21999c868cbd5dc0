#include "core/channel/channel_plan.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "core/kernels/panel_kernel.hpp"
#include "core/operators/coupled_levels.hpp"

namespace qestim::detail {
namespace {

/// A dense multiply-add in a product of matrices, in those of the sparse kernel.
constexpr double kSquaringWeight = 0.1;

std::vector<std::vector<Index>> coupled_coordinates(const Generator& generator) {
  const Index size = generator.layout().size();
  Couplings couplings(size);
  for (const Generator::Term& term : generator.terms()) {
    for (const Superoperator& map : term.jet) {
      const RealSparseMatrix matrix = real_rows(map, generator.layout(), 0, size);
      for (Index outer = 0; outer < matrix.outerSize(); ++outer) {
        for (RealSparseMatrix::InnerIterator entry(matrix, outer); entry; ++entry) {
          if (entry.value() != 0) couplings.couple(entry.row(), entry.col());
        }
      }
    }
  }
  return couplings.groups();
}

std::vector<std::vector<Index>> uncoupled_blocks(const Generator& generator) {
  // Tiny ones are joined, as a product has a cost of its own.
  std::vector<std::vector<Index>> blocks;
  for (const std::vector<Index>& coupled : coupled_coordinates(generator)) {
    if (blocks.empty() || blocks.back().size() + coupled.size() > PanelMatrix::kStripRows) {
      blocks.emplace_back();
    }
    blocks.back().insert(blocks.back().end(), coupled.begin(), coupled.end());
  }
  return blocks;
}

/// `squaring` is the cost of one.
void plan_on_grid(const Model& model, LindbladSolver& solver, const Shot& shot, double squaring,
                  ChannelPlan& plan) {
  const auto part = [&](int halvings) {
    return solver.plan(shot, 0, std::ldexp(model.duration, -halvings),
                       LindbladSolver::Purpose::kState);
  };
  const LindbladSolver::Plan whole = part(0);
  // Two of the widest vectors.
  plan.at_once = 16;
  plan.cost.direct_pass = whole.choice.cost;
  const auto propagations = static_cast<double>(plan.propagations);
  plan.cost.building = propagations * whole.choice.cost;
  if (whole.choice.workload.pieces > 1 || solver.generator().depends_on_time()) {
    if (!solver.has_matrices() || whole.choice.workload.squaring_cost() > plan.cost.building)
      return;
    plan.source = ChannelPlan::Source::kDenseExponentials;
    plan.at_once = plan.propagations;
    plan.cost.building = whole.choice.workload.squaring_cost();
    return;
  }
  // Each squaring doubles the rounding error, as twice the phase would, unless that is small.
  constexpr double kLeastPhase = 2;
  for (int halvings = 1; std::ldexp(whole.choice.workload.phase, -halvings) > kLeastPhase;
       ++halvings) {
    if (halvings * squaring >= plan.cost.building) return;
    const double cost = propagations * part(halvings).choice.cost + halvings * squaring;
    if (cost >= plan.cost.building) continue;
    plan.cost.building = cost;
    plan.squarings = halvings;
  }
}

/// The error of the steps is relative to the whole state, so each column is a state of its own.
void plan_by_ode(const Model& model, const SolverOptions& options, const LindbladSolver& solver,
                 const Shot& shot, ChannelPlan& plan) {
  plan.source = ChannelPlan::Source::kOde;
  plan.propagations = solver.layout().size();
  // The states of one solver share its steps, and the maps of its periods.
  const Periods periods = periods_of(solver.generator().functions());
  plan.at_once = periods.exact > 0 || periods.carrier > 0 ? plan.propagations : 64;
  plan.cost.direct_pass = propagation_cost(model, options, shot, false).multiply_adds;
  plan.cost.building = static_cast<double>(plan.propagations) * plan.cost.direct_pass;
}

}  // namespace

std::optional<ChannelPlan> plan_channel(const Model& model, const SolverOptions& options,
                                        LindbladSolver& solver, const Shot& shot) {
  ChannelPlan plan{uncoupled_blocks(solver.generator())};
  const auto orders = static_cast<std::size_t>(1 + solver.layout().unknowns);
  double squaring = 0;
  for (const std::vector<Index>& block : plan.blocks) {
    plan.numbers += orders * PanelMatrix::padded(block.size()) * block.size();
    plan.propagations = std::max(plan.propagations, std::ssize(block));
    squaring += kSquaringWeight * static_cast<double>(2 * orders - 1) * std::pow(block.size(), 3);
  }
  if (plan.numbers > kMostChannelNumbers) return std::nullopt;
  if (solver.is_adaptive()) {
    plan_by_ode(model, options, solver, shot, plan);
  } else {
    plan_on_grid(model, solver, shot, squaring, plan);
  }
  const auto numbers = static_cast<double>(plan.numbers);
  const double state_bytes = sizeof(double) * static_cast<double>(orders * solver.layout().size());
  plan.cost.stored_pass = kApplyingWeight * numbers;
  plan.cost.shared_bytes = 2 * sizeof(double) * numbers;
  // A stepper or solver holds a few copies of each state, and dense exponentials are whole.
  const bool is_whole = plan.source == ChannelPlan::Source::kDenseExponentials;
  plan.cost.own_bytes =
      4 * state_bytes * static_cast<double>(is_whole ? solver.layout().size() : plan.at_once);
  plan.cost.pieces = std::ceil(static_cast<double>(plan.propagations) / double(plan.at_once));
  return plan;
}

}  // namespace qestim::detail
