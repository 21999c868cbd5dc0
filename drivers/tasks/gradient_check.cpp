#include "drivers/tasks/gradient_check.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <limits>
#include <numeric>
#include <tuple>

#include "core/design/design_problem.hpp"
#include "drivers/job/runner_groups.hpp"
#include "drivers/output/text.hpp"
#include "drivers/tasks/design_request.hpp"
#include "drivers/tasks/design_summary.hpp"

namespace qestim::detail {
namespace {

constexpr double kSlopeTolerance = 1e-5;
/// Differences that are less certain than this confirm nothing.
constexpr double kBlurredSlope = 1e-3;
/// In units of each variable's scale.
constexpr double kLongestDifference = 1e-2;
/// A slope below this share of the loss counts as flat, where only rounding is left to compare.
constexpr double kFlatSlope = 1e-5;

struct MeasuredSlope {
  double value = 0;
  double uncertainty = std::numeric_limits<double>::infinity();
};

double central_difference(Problem& problem, const Point& point, const Point& direction,
                          double step) {
  Point ahead = point;
  Point behind = point;
  for (std::size_t k = 0; k < point.size(); ++k) {
    ahead[k] += step * direction[k];
    behind[k] -= step * direction[k];
  }
  const std::array<std::span<const double>, 2> points{ahead, behind};
  std::array<double, 2> losses{};
  problem.evaluate(points, losses, {});
  return (losses[0] - losses[1]) / (2 * step);
}

/// Extrapolates ever shorter differences, and keeps the most certain. The gradient has no say in
/// that choice.
MeasuredSlope slope_by_differences(Problem& problem, const Point& point, const Point& direction) {
  constexpr int kLengths = 10;
  constexpr double kShrink = 4;
  constexpr double kSettled = 1e-9;
  std::vector<MeasuredSlope> slopes;
  double step = kLongestDifference;
  double longer = central_difference(problem, point, direction, step);
  for (int k = 1; k < kLengths; ++k) {
    step /= kShrink;
    const double shorter = central_difference(problem, point, direction, step);
    MeasuredSlope slope{shorter + (shorter - longer) / (kShrink * kShrink - 1)};
    if (!slopes.empty()) slope.uncertainty = std::abs(slope.value - slopes.back().value);
    slopes.push_back(slope);
    longer = shorter;
    if (std::isfinite(slope.value) && slope.uncertainty <= kSettled * std::abs(slope.value)) break;
  }
  // Two noisy slopes may agree by chance. The noise grows as the step shrinks, so all the shorter
  // differences tell how large it is.
  MeasuredSlope best;
  double noise = 0;
  for (auto slope = slopes.rbegin(); slope != slopes.rend(); ++slope) {
    if (!std::isfinite(slope->uncertainty)) continue;
    noise = std::max(slope->uncertainty, noise / kShrink);
    if (noise < best.uncertainty) best = {slope->value, noise};
  }
  return best;
}

/// A random point with room for the differences inside the bounds.
Point generic_point(const Problem& problem, Random& random) {
  const SearchSpace& space = problem.space();
  Point point(space.scale.size());
  problem.draw(random, 1, point);
  for (std::size_t k = 0; k < point.size(); ++k) {
    const double room = 2 * kLongestDifference * space.scale[k];
    if (space.upper[k] - space.lower[k] < 3 * room) continue;
    point[k] = std::clamp(point[k], space.lower[k] + room, space.upper[k] - room);
  }
  return point;
}

std::string verdict_in_words(const SlopeComparison& slopes) {
  using enum SlopeComparison::Verdict;
  if (slopes.verdict() == kAgree) return "agree";
  if (slopes.verdict() == kDisagree) return "DISAGREE";
  return fmt::format("NOT CONFIRMED: the differences are uncertain by {:.1e}", slopes.uncertainty);
}

void check_task_gradient(const Setup& setup, std::size_t task, const PlannedTask& planned,
                         const std::string& place, GradientCheck& check) {
  Table table = setup.tasks[task];
  DesignRequest request = read_design_request(table, setup, planned.kind == "mintime");
  // GRAPE's rule for several unknowns is by design not the gradient of the loss.
  request.objective.diagonal_gradient = false;
  DesignState state;
  state.design = setup.design;
  const DesignStart start = design_start(request, setup, state);
  DesignProblem problem(setup.model, setup.solver, request.objective, start.freedom,
                        start.guesses.design);
  problem.add_guess(start.guesses.points.front());
  Random random(request.search.seed, 0, 3, kGuessStream);
  const Point point = generic_point(problem, random);
  const std::span<const double> whole(point);
  double loss = 0;
  problem.evaluate({&whole, 1}, {&loss, 1}, {});
  const double sign = make_objective(request.objective)->maximises() ? -1 : 1;
  check.lines.push_back(
      fmt::format("gradient   task {}{}: the {} is {:.9g} at a random design", task, place,
                  objective_in_words(request.objective.kind, setup.model), sign * loss));
  if (!std::isfinite(loss)) {
    check.lines.emplace_back("           NOT CONFIRMED: there is no gradient where it is infinite");
    check.passed = false;
    return;
  }
  const DesignSpace& designs = problem.designs();
  for (const auto& [name, part] : {std::pair{"probe", designs.probe_part(whole)},
                                   std::pair{"control", designs.pulse_part(whole)},
                                   std::pair{"measurement", designs.measurement_part(whole)}}) {
    if (part.empty()) continue;
    const SlopeComparison slopes =
        compare_slopes(problem, point, part.data() - whole.data(), part.size(), random);
    check.lines.push_back(fmt::format(
        "           {}, {}: slope {:.9g} by the gradient, {:.9g} by differences; off by {:.1e}: {}",
        name, counted(part.size(), "variable"), sign * slopes.by_gradient,
        sign * slopes.by_differences, slopes.deviation, verdict_in_words(slopes)));
    check.passed = check.passed && slopes.verdict() == SlopeComparison::Verdict::kAgree;
  }
}

GradientCheck check_plan_gradients(const JobPlan& plan) {
  GradientCheck check{plan.describe(), true};
  const std::size_t described = check.lines.size();
  std::vector<std::size_t> indices{0};
  if (plan.file().point_count() > 1) indices.push_back(plan.file().point_count() - 1);
  for (const std::size_t index : indices) {
    const auto point = plan.point(index);
    const std::string place = plan.is_sweep() ? " at " + plan.label(index) : "";
    for (std::size_t k = 0; k < point->tasks.size(); ++k) {
      const PlannedTask& task = point->tasks[k];
      if (task.kind != "optimize" && task.kind != "mintime") continue;
      check_task_gradient(point->setup, k, task, place, check);
    }
  }
  if (check.lines.size() == described) {
    check.lines.emplace_back("gradient   none to check: only 'optimize' and 'mintime' have one");
  }
  return check;
}

}  // namespace

SlopeComparison::Verdict SlopeComparison::verdict() const {
  constexpr double kMargin = 10;
  if (!(deviation <= kSlopeTolerance || deviation <= kMargin * uncertainty))
    return Verdict::kDisagree;
  return kMargin * uncertainty <= kBlurredSlope ? Verdict::kAgree : Verdict::kUnclear;
}

SlopeComparison compare_slopes(Problem& problem, const Point& point, std::size_t first,
                               std::size_t count, Random& random) {
  constexpr int kRandomDirections = 3;
  const auto scale = std::span(problem.space().scale).subspan(first, count);
  Point gradient(point.size());
  const std::span<const double> whole(point);
  const std::span<double> whole_gradient(gradient);
  double loss = 0;
  problem.evaluate({&whole, 1}, {&loss, 1}, {&whole_gradient, 1});
  const auto size = static_cast<Index>(count);
  const RealVector slopes =
      RealVector::Map(&gradient[first], size).cwiseProduct(RealVector::Map(scale.data(), size));
  const double length = slopes.stableNorm();

  std::vector<SlopeComparison> found;
  for (int turn = length > 0 ? 0 : 1; turn <= kRandomDirections; ++turn) {
    // Along random signs every variable counts in full, and the slope is about as large as along
    // the gradient.
    Point direction(point.size());
    for (Index k = 0; k < size; ++k) {
      const double share = turn == 0 ? slopes[k] / length : (random.uniform() < 0.5 ? -1 : 1);
      direction[first + k] = scale[k] * share;
    }
    const double expected =
        std::inner_product(gradient.begin(), gradient.end(), direction.begin(), 0.0);
    const MeasuredSlope measured = slope_by_differences(problem, point, direction);
    const double unit = std::max({length, std::abs(measured.value), kFlatSlope * std::abs(loss),
                                  std::numeric_limits<double>::min()});
    found.push_back({expected, measured.value, std::abs(expected - measured.value) / unit,
                     measured.uncertainty / unit});
  }
  return std::ranges::max(found, {}, [](const SlopeComparison& one) {
    using enum SlopeComparison::Verdict;
    return std::tuple(one.verdict() == kDisagree, one.verdict() == kUnclear, one.deviation);
  });
}

GradientCheck check_gradients(const World& world, const JobRequest& request, Console& console) {
  JobPlan plan(world, request);
  GradientCheck check;
  run_on_leaders(world, plan, console, [&] {
    plan.leaders().together([&] {
      if (plan.leaders().is_master()) check = check_plan_gradients(plan);
    });
  });
  return check;
}

}  // namespace qestim::detail
