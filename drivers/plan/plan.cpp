#include "drivers/plan/plan.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <limits>
#include <numeric>

#include "core/expressions/spelling.hpp"
#include "core/numerics/error.hpp"
#include "drivers/entries/document.hpp"
#include "drivers/formats/text.hpp"
#include "drivers/plan/memory.hpp"
#include "parallel/gather_plain.hpp"

namespace qestim::detail {
namespace {

struct TaskKind {
  std::string_view name;
  std::unique_ptr<Task> (*read)(Table&, const Setup&);
};

constexpr std::array kTaskKinds = {TaskKind{"evaluate", read_evaluate_task},
                                   TaskKind{"optimize", read_optimize_task},
                                   TaskKind{"mintime", read_mintime_task},
                                   TaskKind{"bayes_bounds", read_bayes_bounds_task},
                                   TaskKind{"infer", read_infer_task},
                                   TaskKind{"adapt", read_adapt_task},
                                   TaskKind{"mzi", read_mzi_task}};

std::string read_followed_axis(const Entry& entry, const Task& task, const JobFile& file) {
  const std::vector<std::string> names = file.sweep_names();
  std::string name = entry.text();
  if (std::ranges::count(names, name) == 0) {
    entry.refuse(fmt::format("is '{}', which is not in [sweep]{}", name,
                             spelling_hint(name, {names.begin(), names.end()})));
  }
  const FollowedParts parts = task.followed_parts();
  if (!parts.probe && !parts.pulse && !parts.povm && !parts.values)
    entry.refuse("has no design to take over");
  return name;
}

PlannedTask plan_task(Table& table, const Setup& setup, const JobFile& file) {
  const TaskKind& kind = table.at("kind").row_of<TaskKind>(kTaskKinds);
  const std::optional<Entry> follow = table.find("follow");

  PlannedTask planned;
  planned.kind = kind.name;
  planned.task = kind.read(table, setup);
  if (follow) planned.follow = read_followed_axis(*follow, *planned.task, file);
  const std::optional<Entry> seed = table.find("seed");
  planned.seed = seed ? seed->integer(0, std::numeric_limits<std::int64_t>::max()) : 1234;
  table.refuse_unused(fmt::format("in a task of kind '{}'", kind.name));
  return planned;
}

std::string followed_name_in(PlannedPoint& point) {
  std::string name;
  for (std::size_t k = 0; k < point.tasks.size(); ++k) {
    const std::string& own = point.tasks[k].follow;
    if (name.empty()) name = own;
    if (own.empty() || own == name) continue;
    point.setup.tasks[k].at("follow").refuse(fmt::format(
        "is '{}', but an earlier task follows '{}'; all must follow the same axis", own, name));
  }
  return name;
}

/// The rank with the least memory speaks for all.
Cluster cluster_of(const World& everyone, double own_memory, const JobRequest& request) {
  if (const std::optional<OtherCluster>& other = request.cluster) {
    const int per_node = std::min(other->ranks, other->ranks_per_node.value_or(other->ranks));
    return {other->ranks, per_node, other->node_memory.value_or(HUGE_VAL) / per_node};
  }
  std::array<double, 2> least{own_memory, static_cast<double>(everyone.ranks_on_machine())};
  for (const auto& other :
       gather_plain(everyone, std::span<const std::array<double, 2>>(&least, 1))) {
    least = std::min(least, other);
  }
  everyone.broadcast(least);
  return {everyone.size(), static_cast<int>(least[1]), least[0]};
}

}  // namespace

JobPlan::JobPlan(const World& everyone, const JobRequest& request)
    : everyone_(everyone),
      is_elsewhere_(request.cluster.has_value()),
      own_memory_(memory_per_rank(everyone.ranks_on_machine())) {
  cluster_ = cluster_of(everyone, own_memory_, request);
  everyone.together([&] { read_job(request); });
  const std::vector<Appraisal> points = appraise_all();
  everyone.together([&] {
    if (!everyone.is_master()) return;
    require_like_levels(points);
    choose_groups(points);
    require_room_for_record();
  });
  std::array<double, 3> widest{widest_.petsc ? 1.0 : 0.0, static_cast<double>(widest_.ranks),
                               static_cast<double>(widest_.groups)};
  everyone.broadcast(widest);
  widest_ = {widest[0] != 0, static_cast<int>(widest[1]), static_cast<int>(widest[2])};
  // The other ranks of a group get their rows from its leader.
  const int rank = everyone.rank();
  if (rank > 0 && widest_.group_of(rank) == widest_.group_of(rank - 1)) only_point_.reset();
}

void JobPlan::read_job(const JobRequest& request) {
  file_ = request.document ? std::make_unique<JobFile>(*request.document, request.changes)
                           : std::make_unique<JobFile>(request.file, request.changes);
  is_sweep_ = !file_->sweep_names().empty();
  std::shared_ptr<PlannedPoint> first;
  at_point(0, [&] { first = read_point(0); });
  petsc_settings_ = {request.petsc_options, first->setup.wish.use_mfn,
                     first->setup.solver.tolerance, cluster_.memory};
  followed_name_ = followed_name_in(*first);
  if (!followed_name_.empty()) followed_axis_ = file_->sweep_axis(followed_name_);
  if (is_sweep_ || first->setup.is_provisional()) return;
  first->setup.scope->evaluator().stop_deferring_grounds();
  only_point_ = first;
}

void JobPlan::at_point(std::size_t index, const std::function<void()>& work) const {
  try {
    work();
  } catch (const InputError& error) {
    if (!is_sweep_) throw;
    throw InputError(fmt::format("{} (in the sweep, at {})", error.what(), label(index)));
  }
}

/// Ranks take the points in blocks, so the lowest rank's error is that of the first bad point.
std::vector<JobPlan::Appraisal> JobPlan::appraise_all() const {
  struct Row {
    PlacedCost cost;
    std::size_t point;
    Index followed_levels;
    bool keeps_journal;
  };
  const std::size_t count = file_->point_count();
  const auto first_of = [&](std::size_t rank) {
    return (count * rank + everyone_.size() - 1) / everyone_.size();
  };
  std::vector<Row> rows;
  everyone_.together([&] {
    for (std::size_t k = first_of(everyone_.rank()); k < first_of(everyone_.rank() + 1); ++k) {
      at_point(k, [&] {
        const Appraisal found = appraise(*point(k));
        for (const PlacedCost& cost : found.placements) {
          rows.push_back({cost, k, found.followed_levels, found.keeps_journal});
        }
      });
    }
  });
  std::vector<Appraisal> points(everyone_.is_master() ? count : 0);
  for (const Row& row : gather_plain(everyone_, std::span<const Row>(rows))) {
    points[row.point].placements.push_back(row.cost);
    points[row.point].followed_levels = row.followed_levels;
    points[row.point].keeps_journal = row.keeps_journal;
  }
  return points;
}

JobPlan::Appraisal JobPlan::appraise(PlannedPoint& point) const {
  const bool has_options = !petsc_settings_.arguments.empty();
  Appraisal found{is_sweep_
                      ? useful_placements(point, cluster_, has_options)
                      : std::vector{best_placement(point, cluster_.ranks, cluster_, has_options)}};
  require_memory(point, found.placements[0]);
  for (const PlannedTask& planned : point.tasks) {
    found.keeps_journal |= planned.task->keeps_journal();
    const FollowedParts parts = planned.task->followed_parts();
    if (planned.follow.empty() || (!parts.probe && !parts.povm)) continue;
    found.followed_levels = point.setup.model.dimension;
  }
  return found;
}

void JobPlan::require_like_levels(std::span<const Appraisal> points) const {
  for (std::size_t k = 0; k < points.size(); ++k) {
    const std::optional<std::size_t> before = point_before(k);
    if (!before || points[*before].followed_levels == points[k].followed_levels) continue;
    const std::shared_ptr<PlannedPoint> planned = point(k);
    const auto task = std::ranges::find(planned->tasks, followed_name_, &PlannedTask::follow);
    planned->setup.tasks[task - planned->tasks.begin()].at("follow").refuse(fmt::format(
        "cannot take a probe or measurement of {} levels, at {}, to {} levels, at {}",
        points[*before].followed_levels, label(*before), points[k].followed_levels, label(k)));
  }
}

/// How far a state is split can change its last digits. So that is settled now, from the point's
/// share of the work, and not by the ranks that happen to be free.
void JobPlan::choose_groups(std::span<const Appraisal> points) {
  const auto has_choice = [](const Appraisal& point) {
    return point.placements.front().placement.ranks_per_state() !=
           point.placements.back().placement.ranks_per_state();
  };
  std::pair<double, double> best{HUGE_VAL, 0};
  if (std::ranges::any_of(points, has_choice)) {
    for (const double rounding : {0.1, 0.5, 0.9, static_cast<double>(cluster_.ranks)}) {
      settle(points, rounding);
      best = std::min(best, {forecast_sweep(costs_, cluster_.ranks).seconds, rounding});
    }
  }
  settle(points, best.second);
}

/// `rounding` is added to each point's share of the ranks, before that is rounded down.
void JobPlan::settle(std::span<const Appraisal> points, double rounding) {
  // Writing a checkpoint and reading it again.
  constexpr double kLeastSecondsToMove = 0.05;
  const auto work_of = [](const Appraisal& point) {
    return point.placements[0].seconds * point.placements[0].placement.ranks;
  };
  double work = 0;
  for (const Appraisal& point : points) work += work_of(point);
  costs_.assign(points.size(), {});
  placements_.resize(points.size());
  widest_ = {false, cluster_.ranks, cluster_.ranks};
  bytes_ = record_bytes_ = 0;
  for (std::size_t k = 0; k < points.size(); ++k) {
    const std::vector<PlacedCost>& choices = points[k].placements;
    const double share =
        double(followed_axis_.length) * cluster_.ranks * work_of(points[k]) / work + rounding;
    const PlacedCost* chosen = choices.data();
    for (const PlacedCost& choice : choices) {
      if (choice.placement.ranks <= share) chosen = &choice;
    }
    const Placement& placement = placements_[k] = chosen->placement;
    for (const PlacedCost& choice : choices) {
      if (choice.placement.ranks_per_state() != placement.ranks_per_state()) continue;
      costs_[k].steps.push_back({choice.placement.ranks, choice.seconds});
      bytes_ = std::max(bytes_, choice.bytes);
    }
    if (is_sweep_) record_bytes_ += chosen->record_bytes;
    const bool stays = points[k].keeps_journal || placement.ranks_per_state() > 1;
    costs_[k].move_seconds = stays ? HUGE_VAL : kLeastSecondsToMove + chosen->start_seconds;
    if (const std::optional<std::size_t> before = point_before(k)) costs_[*before].follower = k;
    if (placement.petsc && placement.ranks_per_state() >= widest_.ranks_per_state()) {
      widest_ = placement;
    }
  }
}

std::optional<std::size_t> JobPlan::point_before(std::size_t point) const {
  if (followed_axis_.place_of(point) == 0) return std::nullopt;
  return point - followed_axis_.stride;
}

std::string JobPlan::label(std::size_t point) const {
  const std::vector<std::string> names = file_->sweep_names();
  const std::vector<double> values = file_->sweep_values(point);
  std::string text;
  for (std::size_t k = 0; k < names.size(); ++k) {
    text += fmt::format("{}{} = {}", k == 0 ? "" : ", ", names[k], values[k]);
  }
  return text;
}

std::shared_ptr<PlannedPoint> JobPlan::point(std::size_t index) const {
  return only_point_ ? only_point_ : read_point(index);
}

std::shared_ptr<PlannedPoint> JobPlan::point_to_run(std::size_t index,
                                                    std::shared_ptr<GroundBackend> backend) const {
  return only_point_ ? only_point_
                     : plan_tasks(file_->setup(index, own_memory_, std::move(backend)), index);
}

std::shared_ptr<PlannedPoint> JobPlan::point_in(const Space& space, std::size_t index,
                                                const Placement& placement) const {
  std::shared_ptr<PlannedPoint> planned = read_point(index, space);
  require_memory(*planned, cost_of(*planned, placement, cluster_));
  return planned;
}

std::shared_ptr<PlannedPoint> JobPlan::read_point(std::size_t index, const Space& space) const {
  return plan_tasks(space.empty() ? file_->setup(index, own_memory_, std::nullopt)
                                  : file_->setup_in(space, index, own_memory_),
                    index);
}

std::shared_ptr<PlannedPoint> JobPlan::plan_tasks(Setup setup, std::size_t index,
                                                  std::size_t first) const {
  auto planned = std::make_shared<PlannedPoint>();
  planned->setup = std::move(setup);
  require_countable(planned->setup);
  planned->tasks.resize(first);
  for (Table& table : std::span(planned->setup.tasks).subspan(first)) {
    const PlannedTask& task = planned->tasks.emplace_back(plan_task(table, planned->setup, *file_));
    if (!task.follow.empty() && point_before(index)) task.task->follow();
  }
  return planned;
}

/// The master may use what the other ranks of its node leave.
void JobPlan::require_room_for_record() const {
  const double room = (cluster_.memory - bytes_) * cluster_.ranks_per_node;
  if (record_bytes_ <= std::max(room, 0.0)) return;
  throw InputError(fmt::format(
      "the results of the sweep's {} points need about {} of memory on the first rank, but only {} "
      "is left for them; split the sweep into several jobs",
      costs_.size(), bytes_in_words(record_bytes_), bytes_in_words(std::max(room, 0.0))));
}

void JobPlan::require_memory(const PlannedPoint& point, const PlacedCost& cost) const {
  if (cost.bytes <= cluster_.memory) return;
  const int sharing = cluster_.ranks_per_node;
  point.setup.tasks[cost.largest_task].refuse(
      fmt::format("needs about {} of memory on each rank, but {} allows {}{}{}",
                  bytes_in_words(cost.bytes), is_elsewhere_ ? "a node" : "this machine",
                  sharing == 1 ? "" : fmt::format("each of its {} ranks ", sharing),
                  bytes_in_words(cluster_.memory), is_elsewhere_ ? "" : address_limit_in_words()));
}

}  // namespace qestim::detail
