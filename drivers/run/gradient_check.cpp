#include "drivers/run/gradient_check.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <limits>
#include <numeric>
#include <tuple>

#include "core/design/design_problem.hpp"
#include "core/optimizers/slope_check.hpp"
#include "drivers/formats/text.hpp"
#include "drivers/plan/groups.hpp"
#include "drivers/plan/outlook.hpp"
#include "drivers/tasks/design/request.hpp"
#include "drivers/tasks/design/summary.hpp"

namespace qestim::detail {
namespace {

std::string verdict_in_words(const SlopeComparison& slopes) {
  using enum SlopeComparison::Verdict;
  if (slopes.verdict() == kAgree) return "agree";
  if (slopes.verdict() == kDisagree) return "DISAGREE";
  return fmt::format("NOT CONFIRMED: the differences are uncertain by {:.1e}", slopes.uncertainty);
}

void check_task_gradient(const Setup& setup, std::size_t task, const PlannedTask& planned,
                         const std::string& place, GradientCheck& check) {
  Table table = setup.tasks[task];
  JobDesignRequest request = read_design_request(table, setup, planned.kind == "mintime");
  // GRAPE's rule for several unknowns is by design not the gradient of the loss.
  request.objective.diagonal_gradient = false;
  DesignState state;
  state.design = setup.design;
  const DesignStart start = design_start(request, setup, state);
  const Model model = design_model(request, setup, state);
  DesignProblem problem(model, setup.solver, request.objective, start.varied, start.guesses.design);
  problem.add_guess(start.guesses.points.front());
  Random random(request.search.seed, 0, 3, kGuessStream);
  Point point;
  double loss = HUGE_VAL;
  // Values without limits may be drawn where the model has no meaning, or all signal has decayed.
  const auto tells = [&] { return std::isfinite(loss) && std::abs(loss) > 1e-100; };
  for (int left = request.varied.values.empty() ? 1 : 100; left > 0 && !tells(); --left) {
    point = generic_point(problem, random);
    const std::span<const double> whole(point);
    problem.evaluate({&whole, 1}, {&loss, 1}, {});
  }
  const double sign = make_objective(request.objective)->maximises() ? -1 : 1;
  check.lines.push_back(fmt::format("gradient   task {}{}: the {} is {:.9g} at a random design",
                                    task, place, objective_in_words(request.objective),
                                    sign * loss));
  if (!std::isfinite(loss)) {
    check.lines.emplace_back("           NOT CONFIRMED: there is no gradient where it is infinite");
    check.passed = false;
    return;
  }
  if (loss == 0) check.lines.emplace_back("           where it is zero, the slopes test nothing");
  for (const auto& [block, first, count] : problem.designs().stretches()) {
    const SlopeComparison slopes = compare_slopes(problem, point, first, count, random);
    check.lines.push_back(fmt::format(
        "           {}, {}: slope {:.9g} by the gradient, {:.9g} by differences; off by {:.1e}: {}",
        block->name(), counted(count, "variable"), sign * slopes.by_gradient,
        sign * slopes.by_differences, slopes.deviation, verdict_in_words(slopes)));
    check.passed = check.passed && slopes.verdict() == SlopeComparison::Verdict::kAgree;
  }
}

GradientCheck check_plan_gradients(const JobPlan& plan, const JobRequest& request,
                                   const std::shared_ptr<Backend>& backend) {
  GradientCheck check{Outlook(plan).describe(request), true};
  const std::size_t described = check.lines.size();
  std::vector<std::size_t> indices{0};
  if (plan.file().point_count() > 1) indices.push_back(plan.file().point_count() - 1);
  for (const std::size_t index : indices) {
    const auto point = plan.point_to_run(index, backend);
    place(*point, plan.widest_placement());
    point->setup.solver.backend = backend;
    const std::string where = plan.is_sweep() ? " at " + plan.label(index) : "";
    for (std::size_t k = 0; k < point->tasks.size(); ++k) {
      const PlannedTask& task = point->tasks[k];
      if (task.kind != "optimize" && task.kind != "mintime") continue;
      check_task_gradient(point->setup, k, task, where, check);
    }
  }
  if (check.lines.size() == described) {
    check.lines.emplace_back("gradient   none to check: only 'optimize' and 'mintime' have one");
  }
  return check;
}

}  // namespace

GradientCheck check_gradients(const World& world, const JobRequest& request, Console& console) {
  JobPlan plan(world, request);
  GradientCheck check;
  const auto check_on_master = [&](const World& leaders, const std::shared_ptr<Backend>& backend) {
    leaders.together([&] {
      if (leaders.is_master()) check = check_plan_gradients(plan, request, backend);
    });
  };
  with_backend(world, plan, console, [&] {
    run_on_leaders(world, plan.widest_placement().on(world.size()), plan, check_on_master);
  });
  return check;
}

}  // namespace qestim::detail
