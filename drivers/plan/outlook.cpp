#include "drivers/plan/outlook.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <cmath>
#include <numeric>

#include "core/kernels/instruction_set.hpp"
#include "core/model/sequence.hpp"
#include "core/numerics/machine_speed.hpp"
#include "core/operators/site_operators.hpp"
#include "drivers/entries/scope.hpp"
#include "drivers/formats/text.hpp"
#include "drivers/plan/memory.hpp"

namespace qestim::detail {
namespace {

void describe_system(const Setup& setup, std::vector<std::string>& lines) {
  const Model& model = setup.model;
  lines.push_back(fmt::format(
      "dimension  {} ({})", model.dimension,
      counted(std::max<std::size_t>(number_of_site(setup.space, setup.space.size()), 1), "site")));
  if (const SharedBlocks& blocks = model.symmetry) {
    lines.push_back(fmt::format("symmetry   {} in {} of total spin",
                                counted(blocks->qubits(), "identical qubit"),
                                counted(blocks->count(), "block")));
  }
  lines.push_back(fmt::format("unknowns   {}", fmt::join(model.unknowns, ", ")));
  if (model.has_channel()) {
    lines.push_back("channel    " + counted(model.kraus_count(), "Kraus operator"));
  } else if (model.settles) {
    lines.push_back("dynamics   steady state, " + counted(model.decay_count(), "decay operator"));
  } else if (model.evolves()) {
    lines.push_back(fmt::format("dynamics   duration {}, {}, {} on {}", model.duration,
                                counted(model.decay_count(), "decay operator"),
                                counted(model.control_count(), "control"),
                                counted(model.segments, "segment")));
  }
  if (model.observed) {
    lines.push_back(fmt::format("observed   {} ({} levels)",
                                fmt::join(setup.scope->evaluator().definitions().observed, ", "),
                                model.final_dimension()));
  }
  if (model.sequence) {
    const auto sum = [](const std::vector<double>& uses) {
      return static_cast<std::int64_t>(std::accumulate(uses.begin(), uses.end(), 0.0));
    };
    lines.push_back(fmt::format("sequence   {} and {}",
                                counted(sum(model.sequence->order().gate_uses), "gate"),
                                counted(sum(model.sequence->order().wait_uses), "wait")));
  }
  if (model.has_noise()) {
    lines.push_back(fmt::format("noise      {} with a correlation time, and {} with a spectrum",
                                counted(model.baths().size(), "field"), model.spectra().size()));
  }
}

std::string group_size_in_words(const Placement& placement) {
  const int least = placement.ranks_per_state();
  const bool is_even = placement.ranks % placement.groups == 0;
  return is_even ? counted(least, "rank") : fmt::format("{} or {} ranks", least, least + 1);
}

std::string placement_in_words(const JobPlan& plan) {
  const Placement& placement = plan.widest_placement();
  if (!placement.petsc) return placement.backend();
  const std::string size = group_size_in_words(placement);
  return plan.is_sweep() ? fmt::format("petsc, up to {} to a state", size)
                         : fmt::format("petsc, {} of {}", counted(placement.groups, "group"), size);
}

std::string groups_in_words(const JobPlan& plan, const SweepForecast& forecast) {
  if (!plan.is_sweep()) {
    const Placement& placement = plan.widest_placement();
    return fmt::format("{} of {}", counted(placement.groups, "group"),
                       group_size_in_words(placement));
  }
  const auto [least, most] = std::ranges::minmax(forecast.first_ranks);
  return fmt::format(
      "up to {} at once, each started on {}", counted(forecast.most_at_once, "point"),
      least == most ? counted(most, "rank") : fmt::format("{} to {} ranks", least, most));
}

/// Why a task cannot use more ranks, and what would let it.
std::string limit_of(const PlannedTask& task) {
  if (task.kind == "evaluate") {
    return "'evaluate' has one state, which is split only if it is large, and shares none of its "
           "bounds but the quantum Fisher matrix";
  }
  if (task.kind == "optimize" || task.kind == "mintime") {
    return "the search has too few members to share out, so raise task.population, with "
           "task.rounds for 'auto', to search more widely in the same time";
  }
  return fmt::format("'{}' has too little work that can be shared out", task.kind);
}

}  // namespace

Outlook::Outlook(const JobPlan& plan)
    : plan_(plan), forecast_(forecast_sweep(plan.costs(), plan.cluster().ranks)) {
  const std::span<const PointCost> costs = plan.costs();
  const auto quickest = [](const PointCost& cost) { return cost.steps.back().seconds; };
  longest_ = std::ranges::max_element(costs, {}, quickest) - costs.begin();
  double work = 0;
  for (const PointCost& cost : costs) work += cost.work();
  if (!plan.is_sweep() && plan.cluster().ranks > 1) {
    work = cost_of(*plan.point(0), plan.placement_of(0).on(1), plan.cluster()).seconds;
  }
  busy_share_ = std::min(1.0, work / (plan.cluster().ranks * forecast_.seconds));
}

std::string Outlook::cause_of_idleness() const {
  if (!expects_idleness()) {
    return "they waited for the slowest of them, for files or for each other, as they do in a "
           "short "
           "run or with more ranks than cores";
  }
  const std::shared_ptr<PlannedPoint> point = plan_.point(longest_);
  (void)cost_of(*point, plan_.placement_of(longest_), plan_.cluster());
  std::string cause = limit_of(*std::ranges::max_element(
      point->tasks, {}, [](const PlannedTask& task) { return task.cost.seconds; }));
  if (!plan_.followed_name().empty()) {
    cause = fmt::format("with 'follow', the points along '{}' run one after another",
                        plan_.followed_name());
  } else if (plan_.is_sweep()) {
    cause = fmt::format("the sweep waits for its longest point, {}, where {}",
                        plan_.label(longest_), cause);
  }
  const auto used = static_cast<std::size_t>(std::ceil(busy_share_ * plan_.cluster().ranks - 0.1));
  return fmt::format("the job has work for about {} at a time: {}",
                     counted(std::max<std::size_t>(used, 1), "rank"), cause);
}

void Outlook::describe_memory(const JobRequest& request, std::vector<std::string>& lines) const {
  const Cluster& cluster = plan_.cluster();
  const double bytes = plan_.bytes();
  const double on_master = bytes + plan_.record_bytes();
  const bool master_stands_out = cluster.ranks > 1 && on_master > 1.1 * bytes;
  std::string line = fmt::format("memory     about {} on each rank",
                                 bytes_in_words(master_stands_out ? bytes : on_master));
  if (std::isfinite(cluster.memory)) line += ", of " + bytes_in_words(cluster.memory);
  if (master_stands_out) line += fmt::format("; {} on the first", bytes_in_words(on_master));
  if (cluster.ranks_per_node > 1) {
    line += fmt::format("; {} on a node of {} ranks",
                        bytes_in_words(bytes * cluster.ranks_per_node + plan_.record_bytes()),
                        cluster.ranks_per_node);
  }
  lines.push_back(std::move(line));
  const double here = memory_per_rank(1);
  if (!request.cluster || request.cluster->node_memory || !request.cluster->ranks_per_node ||
      bytes * cluster.ranks_per_node <= here) {
    return;
  }
  lines.push_back(fmt::format(
      "change     a node with this machine's {} could hold {}; give --memory-per-node to plan for "
      "yours",
      bytes_in_words(here), counted(static_cast<std::size_t>(here / bytes), "such rank")));
}

std::vector<std::string> Outlook::describe(const JobRequest& request) const {
  constexpr double kSecondsOfAnyRun = 0.012;
  constexpr double kSecondsToStartPetsc = 0.12;
  const int ranks = plan_.cluster().ranks;
  const std::shared_ptr<PlannedPoint> first = plan_.point(0);
  (void)cost_of(*first, plan_.placement_of(0).on(forecast_.first_ranks[0]), plan_.cluster());
  std::vector<std::string> lines;
  if (plan_.is_sweep()) {
    lines.push_back(fmt::format("sweep      {}; the first has {}",
                                counted(plan_.costs().size(), "point"), plan_.label(0)));
  }
  if (first->setup.has_system) describe_system(first->setup, lines);
  for (std::size_t k = 0; k < first->tasks.size(); ++k) {
    lines.push_back(fmt::format("task {:<5} {}", k, first->tasks[k].cost.description));
  }
  lines.push_back(fmt::format("back end   {}, {}", placement_in_words(plan_), instruction_set()));
  if (ranks > 1) lines.push_back("groups     " + groups_in_words(plan_, forecast_));
  describe_memory(request, lines);
  const double seconds =
      forecast_.seconds + (plan_.placement_of(0).petsc ? kSecondsToStartPetsc : 0);
  // The speed of this machine says nothing of the one that is planned for.
  const double slowness = request.cluster ? kUsualSlowness : slowness_here();
  lines.push_back(fmt::format("time       roughly {} on {}",
                              seconds_in_words(slowness * (kSecondsOfAnyRun + seconds)),
                              counted(ranks, "rank")));
  if (ranks > 1) {
    lines.push_back(
        fmt::format("busy       about {} of the ranks", per_cent_in_words(busy_share_)));
  }
  if (expects_idleness()) lines.push_back("change     " + cause_of_idleness());
  if (plan_.file().could_use_symmetry(first->setup)) {
    lines.emplace_back(
        "change     nothing tells the qubits apart, so system.symmetry = 'permutation' would take "
        "far less time and memory; probes are then symmetric, 'basis' measures Jz, and there is no "
        "'sic'");
  }
  for (const std::string& warning : first->setup.warnings) lines.push_back("warning    " + warning);
  return lines;
}

std::string per_cent_in_words(double share) {
  return fmt::format("{:.{}f}%", 100 * share, share < 0.02 ? 1 : 0);
}

}  // namespace qestim::detail
