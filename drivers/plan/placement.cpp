#include "drivers/plan/placement.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <limits>
#include <utility>

#include "core/generator/layout.hpp"
#include "core/numerics/error.hpp"
#include "core/steppers/workload.hpp"
#include "drivers/plan/memory.hpp"
#include "parallel/state_group_support.hpp"

namespace qestim::detail {
namespace {

bool has_dynamics(const Setup& setup) { return setup.has_system && setup.model.evolves(); }

double coordinate_count(const Setup& setup) {
  return static_cast<double>(Layout::of(setup.model, setup.design.probe).size());
}

/// The estimated seconds of the samples, or infinity if they do not fit into memory.
double placed_seconds(std::span<PlannedPoint* const> samples, std::size_t points,
                      const World& everyone, const Placement& placement) {
  const int side_by_side = static_cast<int>(std::min<std::size_t>(points, placement.groups));
  const int leaders = placement.groups / side_by_side;
  const double rounds = std::ceil(static_cast<double>(points) / side_by_side);
  double seconds = 0;
  for (PlannedPoint* point : samples) {
    place(*point, placement);
    for (const PlannedTask& planned : point->tasks) {
      if (mean_bytes(*point, *planned.task, leaders, everyone) >
          memory_per_rank(everyone.ranks_on_machine())) {
        return std::numeric_limits<double>::infinity();
      }
      seconds += rounds * planned.task->cost(leaders).seconds /
                 group_speed(point->setup, placement.ranks_per_state());
    }
  }
  return seconds;
}

}  // namespace

double group_speed(const Setup& setup, int ranks) {
  // Each product ends in an exchange, which takes as long as so many coordinates do.
  constexpr double kCoordinatesPerExchange = 1500;
  if (ranks == 1) return 1;
  return 1 / (1.0 / ranks + kCoordinatesPerExchange / coordinate_count(setup));
}

void place(PlannedPoint& point, const Placement& placement) {
  SolverOptions& solver = point.setup.solver;
  solver.ranks_per_state = placement.ranks_per_state();
  solver.is_assembled = placement.petsc && (point.setup.wish.use_mfn.value_or(false) ||
                                            solver.method == SolverOptions::Method::kOde);
}

double mean_bytes(PlannedPoint& point, const Task& task, int leaders, const World& everyone) {
  int& ranks = point.setup.solver.ranks_per_state;
  const double leader = task.cost(leaders).bytes;
  if (ranks == 1) return leader;
  const int group = std::exchange(ranks, 1);
  const double share = std::max(0.0, task.cost(leaders).bytes - leader) / (group - 1);
  ranks = group;
  const int neighbours = std::min(group, everyone.ranks_on_machine());
  return (leader + (neighbours - 1) * share) / neighbours;
}

Placement choose_placement(std::span<PlannedPoint* const> samples, std::size_t points,
                           const World& everyone, bool has_petsc_options) {
  const Setup& setup = samples[0]->setup;
  const BackendWish& wish = setup.wish;
  const int ranks = everyone.size();
  const bool stays_local = wish.backend == BackendWish::Kind::kLocal || !has_dynamics(setup);
  if (stays_local && has_petsc_options) {
    throw InputError(fmt::format(
        "PETSc's options would have no effect, as {}",
        has_dynamics(setup) ? "solver.backend is 'local'" : "the job has no Lindblad dynamics"));
  }
  if (stays_local) return {false, ranks, ranks};
  const bool wants_petsc = wish.backend == BackendWish::Kind::kPetsc || has_petsc_options ||
                           wish.use_mfn.value_or(false) || wish.ranks_per_state > 1;
  if (wants_petsc) require_petsc();
  if (!has_petsc()) return {false, ranks, ranks};
  if (wish.ranks_per_state > 0) {
    return {wants_petsc, ranks, std::max(1, ranks / wish.ranks_per_state)};
  }

  Placement best{wants_petsc, ranks, ranks};
  const auto is_large = [](const PlannedPoint* point) {
    return coordinate_count(point->setup) > kMostForWholeMatrices;
  };
  if (ranks == 1 || !std::ranges::any_of(samples, is_large)) return best;
  double best_seconds = placed_seconds(samples, points, everyone, best);
  // PETSc takes a while to start, and its ODE solver is slower than the local one.
  constexpr double kPetscStartSeconds = 0.2;
  const bool for_memory_alone = !wants_petsc && setup.solver.method == SolverOptions::Method::kOde;
  for (int size = 2; size <= ranks; size = std::max(size + 1, std::min(ranks, size * 5 / 4))) {
    if (for_memory_alone && std::isfinite(best_seconds)) break;
    const Placement candidate{true, ranks, ranks / size};
    const double seconds = placed_seconds(samples, points, everyone, candidate) +
                           (wants_petsc ? 0 : kPetscStartSeconds);
    if (seconds >= best_seconds) continue;
    best = candidate;
    best_seconds = seconds;
  }
  return best;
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
