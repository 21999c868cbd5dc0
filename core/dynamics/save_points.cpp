#include "core/dynamics/save_points.hpp"

#include <algorithm>
#include <cmath>

#include "core/generator/layout.hpp"

namespace qestim::detail {
namespace {

constexpr double kLeastLegWork = 2e9;
/// At each cut one rank converts the whole state; so much work per entry dwarfs that.
constexpr double kLegWorkPerEntry = 5e3;
/// PETSc's own solvers take about so many times the work of the series that is counted.
constexpr double kAssembledSlowdown = 10;

/// Counting would take longer than such a model does.
bool is_surely_quick(const Model& model) {
  return !model.evolves() || (!model.sequence && model.dimension <= 16 && model.steps <= 100'000);
}

/// A series over a short time needs more terms in all. Returns the most parts, up to `wanted`, into
/// which each step can be cut at a fair price.
Index affordable_cuts(const Model& model, const SolverOptions& options, const Shot& shot,
                      double work, double wanted) {
  constexpr double kFairPrice = 1.02;
  // For legs that would otherwise take minutes.
  constexpr double kHighPrice = 1.25;
  constexpr double kLongLeg = 50;
  Model shortened = model;
  auto cuts = static_cast<Index>(wanted);
  for (; cuts > 1; cuts = 2 * cuts / 3) {
    const auto count = static_cast<double>(cuts);
    shortened.duration = model.duration / count;
    const double price =
        count * propagation_cost(shortened, options, shot, false).multiply_adds / work;
    if (price <= (wanted / count > kLongLeg ? kHighPrice : kFairPrice)) break;
  }
  return cuts;
}

}  // namespace

double SavePoints::end_after(double time, double duration) const {
  const auto edge = [&](Index leg) {
    const Index part = std::min(leg * parts_per_leg, parts);
    return duration * (static_cast<double>(part) / static_cast<double>(parts));
  };
  auto leg = static_cast<Index>(time / duration * static_cast<double>(parts)) / parts_per_leg;
  while (edge(leg) <= time && leg * parts_per_leg < parts) ++leg;
  return edge(leg);
}

SavePoints plan_save_points(const Model& model, const SolverOptions& options, const Shot& shot) {
  constexpr double kMostLegs = 1e6;
  if (is_surely_quick(model)) return {};
  const double work = propagation_cost(model, options, shot, false).multiply_adds;
  const Layout layout = Layout::of(model, *shot.probe);
  const auto entries = static_cast<double>(layout.size() * (1 + layout.unknowns));
  const double leg_work =
      options.ranks_per_state * std::max(kLeastLegWork, kLegWorkPerEntry * entries);
  const double legs =
      std::min(kMostLegs, (options.is_assembled ? kAssembledSlowdown : 1) * work / leg_work);
  if (!(std::isfinite(work) && legs >= 2)) return {};
  const Index cells = model.depends_on_time() ? model.steps : model.segments;
  const double per_cell = legs / static_cast<double>(cells);
  if (per_cell < 2) return {cells, static_cast<Index>(std::ceil(1 / per_cell))};
  if (options.is_assembled || model.sequence) return {cells * static_cast<Index>(per_cell), 1};
  return {cells * affordable_cuts(model, options, shot, work, per_cell), 1};
}

}  // namespace qestim::detail
