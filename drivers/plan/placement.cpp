#include "drivers/plan/placement.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <bit>
#include <limits>
#include <utility>

#include "core/generator/layout.hpp"
#include "core/numerics/error.hpp"
#include "core/steady/local_solvers.hpp"
#include "core/steppers/workload.hpp"
#include "drivers/entries/scope.hpp"
#include "drivers/plan/memory.hpp"
#include "parallel/state_group_support.hpp"

namespace qestim::detail {
namespace {

/// More ranks must make a point so many times faster, or they are not taken.
constexpr double kLeastGain = 1.05;

bool has_dynamics(const Setup& setup) { return setup.has_system && setup.model.has_dynamics(); }

/// Whether it has a state that is best found by the back end.
bool needs_sparse_solver(const Setup& setup) {
  const Model& model = setup.model;
  return setup.is_provisional() ||
         (model.settles && model.density_entries() > kMostLocalSteadyCoordinates);
}

/// Of finding the ground states on one rank, and what its leader holds meanwhile.
WorkEstimate ground_work(const Setup& setup, const Placement& placement) {
  const formula::FoundStates& found = setup.scope->evaluator().found();
  const double levels = found.deferred_levels;
  const auto orders = double(1 + setup.model.unknowns.size());
  if (!placement.petsc) return {"", 80 * levels * levels, 5e-10 * levels * levels * levels};
  // Products until the level, the gap and each response have converged.
  const double products = 150 * (1 + orders);
  return {"", levels * (40 * orders + 160.0 / placement.ranks_per_state()),
          1e-9 * products * (0.5 * found.deferred_entries + 12 * levels)};
}

double coordinate_count(const Setup& setup) {
  return static_cast<double>(Layout::of(setup.model, setup.design.probe).size());
}

/// How many times faster than one rank a group of `ranks` propagates a state.
double group_speed(const Setup& setup, int ranks) {
  // Each product ends in an exchange, which takes as long as so many coordinates do.
  constexpr double kCoordinatesPerExchange = 1500;
  if (ranks == 1) return 1;
  return 1 / (1.0 / ranks + kCoordinatesPerExchange / coordinate_count(setup));
}

/// The memory that a task takes on each rank, on average over those of a group on one machine.
double mean_bytes(PlannedPoint& point, const PlannedTask& planned, const Placement& placement,
                  const Cluster& cluster) {
  const double leader = planned.cost.bytes;
  int& ranks = point.setup.solver.ranks_per_state;
  if (ranks == 1) return leader;
  const int group = std::exchange(ranks, 1);
  const double share =
      std::max(0.0, planned.task->cost(placement.groups).bytes - leader) / (group - 1);
  ranks = group;
  const int neighbours = std::min(group, cluster.ranks_per_node);
  return (leader + (neighbours - 1) * share) / neighbours;
}

}  // namespace

void place(PlannedPoint& point, const Placement& placement) {
  SolverOptions& solver = point.setup.solver;
  solver.ranks_per_state = placement.ranks_per_state();
  solver.is_assembled = placement.petsc && (point.setup.wish.use_mfn.value_or(false) ||
                                            solver.method == SolverOptions::Method::kOde);
}

PlacedCost cost_of(PlannedPoint& point, const Placement& placement, const Cluster& cluster) {
  // Reading a point and storing its results take so long, however little it computes.
  constexpr double kLeastSeconds = 2e-4;
  // A task's entry of result.json, in all the forms that it takes on its way to the report.
  constexpr double kBytesOfAnEntry = 6500;
  place(point, placement);
  const double speed = group_speed(point.setup, placement.ranks_per_state());
  const WorkEstimate ground = ground_work(point.setup, placement);
  PlacedCost total{placement, kLeastSeconds + ground.seconds / speed};
  for (std::size_t k = 0; k < point.tasks.size(); ++k) {
    PlannedTask& planned = point.tasks[k];
    planned.cost = planned.task->cost(placement.groups);
    total.seconds += planned.cost.seconds / speed;
    total.start_seconds = std::max(total.start_seconds, planned.cost.start_seconds / speed);
    const double bytes =
        std::max(mean_bytes(point, planned, placement, cluster), ground.bytes) +
        planned.cost.machine_bytes / std::min(placement.ranks, cluster.ranks_per_node) +
        process_memory(cluster.ranks, placement.petsc);
    total.record_bytes += kBytesOfAnEntry + planned.cost.result_bytes;
    if (bytes <= total.bytes) continue;
    total.bytes = bytes;
    total.largest_task = k;
  }
  return total;
}

PlacedCost best_placement(PlannedPoint& point, int ranks, const Cluster& cluster,
                          bool has_petsc_options) {
  const Setup& setup = point.setup;
  const BackendWish& wish = setup.wish;
  const auto with = [&](bool petsc, int groups) {
    return cost_of(point, {petsc, ranks, groups}, cluster);
  };
  const bool stays_local =
      wish.backend == BackendWish::Kind::kLocal || !(has_dynamics(setup) || setup.is_provisional());
  if (stays_local && has_petsc_options) {
    throw InputError(fmt::format("PETSc's options would have no effect, as {}",
                                 has_dynamics(setup) || setup.is_provisional()
                                     ? "solver.backend is 'local'"
                                     : "the job has no Lindblad dynamics"));
  }
  if (stays_local) return with(false, ranks);
  const bool wants_petsc = wish.backend == BackendWish::Kind::kPetsc || has_petsc_options ||
                           wish.use_mfn.value_or(false) || wish.ranks_per_state > 1 ||
                           (has_petsc() && needs_sparse_solver(setup));
  if (wants_petsc) require_petsc();
  if (!has_petsc()) return with(false, ranks);
  if (wish.ranks_per_state > 0) return with(wants_petsc, std::max(1, ranks / wish.ranks_per_state));

  PlacedCost best = with(wants_petsc, ranks);
  if (coordinate_count(setup) <= kMostForWholeMatrices) return best;
  // PETSc takes a while to start, and its ODE solver is slower than the local one.
  constexpr double kPetscStartSeconds = 0.2;
  const bool for_memory_alone = !wants_petsc && setup.solver.method == SolverOptions::Method::kOde;
  const auto merit = [&](const PlacedCost& cost, double gain) {
    const double start = cost.placement.petsc ? kPetscStartSeconds : 0;
    return std::pair(std::max(cost.bytes, cluster.memory), gain * cost.seconds + start);
  };
  for (int size = 2; size <= ranks; size = std::max(size + 1, std::min(ranks, size * 5 / 4))) {
    if (for_memory_alone && best.bytes <= cluster.memory) break;
    const PlacedCost candidate = with(true, ranks / size);
    if (merit(candidate, kLeastGain) < merit(best, 1)) best = candidate;
  }
  return best;
}

std::vector<PlacedCost> useful_placements(PlannedPoint& point, const Cluster& cluster,
                                          bool has_petsc_options) {
  std::vector<PlacedCost> useful;
  const int unit = std::clamp(point.setup.wish.ranks_per_state, 1, cluster.ranks);
  // 1, 2, 3, 4, 6, 8, 12 and so on, until twice the ranks have gained nothing.
  for (int units = 1;; units += std::max(1, int(std::bit_floor(unsigned(units))) / 2)) {
    const int ranks = std::min(units * unit, cluster.ranks);
    const PlacedCost cost = best_placement(point, ranks, cluster, has_petsc_options);
    const bool is_last = ranks == cluster.ranks;
    if (useful.empty()
            ? cost.bytes <= cluster.memory || is_last
            : cost.bytes <= cluster.memory && kLeastGain * cost.seconds < useful.back().seconds) {
      useful.push_back(cost);
    }
    if (is_last || (!useful.empty() && ranks >= 2 * useful.back().placement.ranks)) return useful;
  }
}

void require_countable(const Setup& setup) {
  constexpr int kMostIndices = std::numeric_limits<std::int32_t>::max();
  if (!has_dynamics(setup) || setup.tasks.empty()) return;
  const double numbers =
      coordinate_count(setup) * static_cast<double>(1 + setup.model.unknowns.size());
  if (numbers <= kMostIndices) return;
  setup.tasks[0].refuse(fmt::format(
      "needs {:.3g} numbers for a state of {} levels and its derivatives, more than memory can be "
      "indexed for: PETSc's indices end at {}",
      numbers, setup.model.dimension, kMostIndices));
}

}  // namespace qestim::detail
