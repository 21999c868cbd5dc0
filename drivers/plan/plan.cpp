#include "drivers/plan/plan.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <array>
#include <cstdlib>
#include <limits>

#include "core/kernels/instruction_set.hpp"
#include "core/numerics/error.hpp"
#include "core/numerics/machine_speed.hpp"
#include "drivers/formats/text.hpp"
#include "drivers/job/document.hpp"
#include "drivers/plan/memory.hpp"
#include "drivers/plan/placement.hpp"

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

PlannedTask plan_task(Table& table, const Setup& setup) {
  const TaskKind& kind = table.at("kind").row_of<TaskKind>(kTaskKinds);

  PlannedTask planned;
  planned.kind = kind.name;
  planned.task = kind.read(table, setup);
  const std::optional<Entry> seed = table.find("seed");
  planned.seed = seed ? seed->integer(0, std::numeric_limits<std::int64_t>::max()) : 1234;
  table.refuse_unused(fmt::format("in a task of kind '{}'", kind.name));
  return planned;
}

void describe_system(const Setup& setup, std::vector<std::string>& lines) {
  const Model& model = setup.model;
  lines.push_back(fmt::format("dimension  {} ({})", model.dimension,
                              counted(std::max<std::size_t>(setup.space.size(), 1), "site")));
  lines.push_back(fmt::format("unknowns   {}", fmt::join(model.unknowns, ", ")));
  if (model.has_channel()) {
    lines.push_back("channel    " + counted(model.kraus_count(), "Kraus operator"));
  } else if (model.evolves()) {
    lines.push_back(fmt::format("dynamics   duration {}, {}, {} on {}", model.duration,
                                counted(model.decay_count(), "decay operator"),
                                counted(model.control_count(), "control"),
                                counted(model.segments, "segment")));
  }
}

std::string placement_in_words(const Placement& placement) {
  if (!placement.petsc) return placement.backend();
  const int least = placement.ranks_per_state();
  const bool is_even = placement.ranks % placement.groups == 0;
  return fmt::format(
      "{}, {} of {}", placement.backend(), counted(placement.groups, "group"),
      is_even ? counted(least, "rank") : fmt::format("{} or {} ranks", least, least + 1));
}

}  // namespace

JobPlan::JobPlan(const World& everyone, const JobRequest& request)
    : everyone_(everyone),
      world_(everyone),
      memory_bytes_(memory_per_rank(everyone.ranks_on_machine())) {
  settle_placement(request);
  if (placement_.groups < everyone.size()) {
    group_ = everyone.split(placement_.group_of(everyone.rank()));
    world_ = everyone.split(group_.is_master() ? 0 : 1);
  }
  if (!group_.is_master()) only_point_.reset();
  WorkEstimate share;
  everyone.together([&] {
    if (group_.is_master()) share = validate_share();
  });
  for (const std::string& text :
       everyone.gather(fmt::format("{} {}", share.bytes, share.seconds))) {
    char* rest = nullptr;
    total_.bytes = std::max(total_.bytes, std::strtod(text.c_str(), &rest));
    total_.seconds = std::max(total_.seconds, std::strtod(rest, nullptr));
  }
}

void JobPlan::settle_placement(const JobRequest& request) {
  everyone_.together([&] {
    file_ = request.document ? std::make_unique<JobFile>(*request.document, request.changes)
                             : std::make_unique<JobFile>(request.file, request.changes);
    // The ends of a sweep stand for it.
    std::vector<std::shared_ptr<PlannedPoint>> ends;
    at_point(0, [&] { ends.push_back(read_point(0)); });
    const Setup& setup = ends[0]->setup;
    petsc_settings_ = {request.petsc_options, setup.wish.use_mfn, setup.solver.tolerance};
    if (!is_sweep()) only_point_ = ends[0];
    if (!everyone_.is_master()) return;
    try {
      if (is_sweep() && everyone_.size() > 1) ends.push_back(read_point(file_->point_count() - 1));
    } catch (const InputError&) {
      // The first bad point is reported, in its turn.
    }
    std::vector<PlannedPoint*> samples(ends.size());
    std::ranges::transform(ends, samples.begin(), [](const auto& end) { return end.get(); });
    placement_ =
        choose_placement(samples, file_->point_count(), everyone_, !request.petsc_options.empty());
  });
  std::array<double, 2> choice{placement_.petsc ? 1.0 : 0.0,
                               static_cast<double>(placement_.groups)};
  everyone_.broadcast(choice);
  placement_ = {choice[0] != 0, everyone_.size(), static_cast<int>(choice[1])};
}

void JobPlan::attach(const std::shared_ptr<Backend>& backend, PetscOptionsInForce options) {
  backend_ = backend;
  petsc_options_ = std::move(options);
  if (only_point_) only_point_->setup.solver.backend = backend;
}

void JobPlan::at_point(std::size_t index, const std::function<void()>& work) const {
  try {
    work();
  } catch (const InputError& error) {
    if (!is_sweep()) throw;
    throw InputError(fmt::format("{} (in the sweep, at {})", error.what(), label(index)));
  }
}

/// Ranks take the points in blocks, so the lowest rank's error is that of the first bad point.
WorkEstimate JobPlan::validate_share() {
  std::size_t begin = 0;
  std::size_t end = 1;
  if (is_sweep()) {
    begin = file_->point_count() * world_.rank() / world_.size();
    end = file_->point_count() * (world_.rank() + 1) / world_.size();
  } else {
    estimate(*only_point_, 0);
  }
  WorkEstimate share;
  for (std::size_t index = begin; index < end; ++index) {
    at_point(index, [&] {
      const auto planned = point(index);
      for (const PlannedTask& task : planned->tasks) {
        share.bytes = std::max(share.bytes, task.cost.bytes);
        share.seconds += task.cost.seconds;
      }
    });
  }
  return share;
}

SweepRound JobPlan::round_of(std::size_t point) const {
  const std::size_t ranks = world_.size();
  const std::size_t first = point - point % ranks;
  return {first, std::min(ranks, file_->point_count() - first)};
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

std::shared_ptr<const PlannedPoint> JobPlan::point(std::size_t index) const {
  return only_point_ ? only_point_ : point_in({}, index);
}

std::shared_ptr<const PlannedPoint> JobPlan::point_in(const Space& space, std::size_t index) const {
  const std::shared_ptr<PlannedPoint> planned = read_point(index, space);
  estimate(*planned, index);
  planned->setup.solver.backend = backend_;
  return planned;
}

std::shared_ptr<PlannedPoint> JobPlan::read_point(std::size_t index, const Space& space) const {
  auto planned = std::make_shared<PlannedPoint>();
  planned->setup = space.empty() ? file_->setup(index, memory_bytes_)
                                 : file_->setup_in(space, index, memory_bytes_);
  require_countable(planned->setup);
  for (Table& table : planned->setup.tasks) {
    planned->tasks.push_back(plan_task(table, planned->setup));
  }
  return planned;
}

void JobPlan::estimate(PlannedPoint& point, std::size_t index) const {
  const int leaders = world_.size() / static_cast<int>(round_of(index).count);
  place(point, placement_);
  for (std::size_t k = 0; k < point.tasks.size(); ++k) {
    PlannedTask& planned = point.tasks[k];
    planned.cost = planned.task->cost(leaders);
    planned.cost.seconds /= group_speed(point.setup, placement_.ranks_per_state());
    if (placement_.ranks_per_state() > 1) {
      planned.cost.bytes = mean_bytes(point, *planned.task, leaders, everyone_);
    }
    planned.cost.bytes += process_memory(everyone_.size(), placement_.petsc);
    require_memory(point.setup.tasks[k], planned.cost.bytes);
  }
}

void JobPlan::require_memory(const Table& table, double bytes) const {
  if (bytes <= memory_bytes_) return;
  const int sharing = world_.ranks_on_machine();
  table.refuse(fmt::format(
      "needs about {} of memory on each rank, but {}{}", bytes_in_words(bytes),
      sharing == 1 ? fmt::format("this machine allows {}", bytes_in_words(memory_bytes_))
                   : fmt::format("this machine allows each of its {} ranks {}", sharing,
                                 bytes_in_words(memory_bytes_)),
      address_limit_in_words()));
}

std::vector<std::string> JobPlan::describe() const {
  const auto first = point(0);
  std::vector<std::string> lines;
  if (is_sweep()) {
    lines.push_back(fmt::format("sweep      {}; the first has {}",
                                counted(file_->point_count(), "point"), label(0)));
  }
  if (first->setup.has_system) describe_system(first->setup, lines);
  for (std::size_t k = 0; k < first->tasks.size(); ++k) {
    lines.push_back(fmt::format("task {:<5} {}", k, first->tasks[k].cost.description));
  }
  lines.push_back(
      fmt::format("back end   {}, {}", placement_in_words(placement_), instruction_set()));
  lines.push_back(fmt::format("memory     about {} on each rank, of {}",
                              bytes_in_words(total_.bytes), bytes_in_words(memory_bytes_)));
  lines.push_back(fmt::format("time       roughly {} on {}",
                              seconds_in_words(seconds_here(total_.seconds)),
                              counted(everyone_.size(), "rank")));
  for (const std::string& warning : first->setup.warnings) lines.push_back("warning    " + warning);
  return lines;
}

}  // namespace qestim::detail
