#include "core/sequences/item_solver.hpp"

#include <algorithm>
#include <limits>

namespace qestim::detail {
namespace {

/// Of solvers, and of gates. Those of XY8 stay even for the largest states.
std::size_t most_held(const Layout& layout) {
  return static_cast<std::size_t>(std::clamp<Index>(65'536 / layout.size(), 16, 1024));
}

}  // namespace

ItemSolver::ItemSolver(const Model& model, MovedModel* moved, SolverOptions options,
                       const Layout& layout, std::optional<Hierarchy> hierarchy)
    : model_(model),
      moved_(moved),
      options_(std::move(options)),
      layout_(layout),
      hierarchy_(std::move(hierarchy)) {}

const Sequence& ItemSolver::sequence() {
  if (model_.sequence) return *model_.sequence;
  if (lone_wait_ && lone_wait_->duration() == model_.duration) return *lone_wait_;
  return lone_wait_.emplace(Sequence::of_one_wait(model_.duration));
}

LindbladSolver& ItemSolver::solver_under(Index drive) {
  if (moved_ != nullptr && moved_->readings() != readings_) {
    solvers_.clear();
    readings_ = moved_->readings();
  }
  if (solvers_.size() >= most_held(layout_) && !solvers_.contains(drive)) {
    solvers_.erase(std::prev(solvers_.end()));
  }
  const WaitTerms terms{drive, hierarchy_ ? &*hierarchy_ : nullptr};
  return solvers_.try_emplace(drive, model_, options_, layout_, moved_, terms).first->second;
}

double ItemSolver::wait(Index drive, const Wait& wait, std::span<Runner> runners, bool may_stop) {
  using enum LindbladSolver::Purpose;
  if (wait.length == 0) return wait.to;
  LindbladSolver& solver = solver_under(drive);
  plans_.clear();
  for (Runner& runner : runners) {
    plans_.push_back(solver.plan_wait(std::move(runner.state), {runner.pulse, nullptr}, wait,
                                      may_stop ? kLeg : kState));
  }
  solver.forward(plans_);
  for (std::size_t k = 0; k < runners.size(); ++k) {
    runners[k].state = std::move(plans_[k].run.state);
    runners[k].noise += plans_[k].choice.noise;
    work_ += kPlanningWork + plans_[k].choice.cost;
  }
  return plans_[0].end;
}

TimeSlopes ItemSolver::wait_back(Index drive, const Wait& wait, std::span<const Runner> before,
                                 std::span<Runner> costates, const SequenceSlopes& slopes) {
  if (wait.length == 0 && slopes.by_values.empty()) return {};
  if (model_.duration == 0) return {};
  LindbladSolver& solver = solver_under(drive);
  const std::size_t at_once = solver.plans_singly() ? 1 : 32;
  TimeSlopes by_times;
  for (std::size_t first = 0; first < before.size(); first += at_once) {
    plans_.clear();
    for (std::size_t k = first; k < std::min(first + at_once, before.size()); ++k) {
      const Shot shot{before[k].pulse, nullptr, slopes.values, slopes.by_values};
      plans_.push_back(
          solver.plan_wait(before[k].state, shot, wait, LindbladSolver::Purpose::kAdjoint));
      plans_.back().run.coefficients.differentiate_into(costates[k].by_pulse);
    }
    solver.differentiate(plans_,
                         [&](std::size_t k) { plans_[k].run.state = costates[first + k].state; });
    for (std::size_t k = 0; k < plans_.size(); ++k) {
      costates[first + k].state = std::move(plans_[k].run.state);
      by_times.add(plans_[k].by_times);
    }
  }
  return by_times;
}

const GateMap* ItemSolver::map_of(Index gate) {
  const std::shared_ptr<const Channel>& channel = sequence().gates()[gate];
  if (layout_.ket && channel->operators.size() > 1) return nullptr;
  if (const auto held = gates_.find(gate); held != gates_.end()) {
    if (held->second.channel() == channel.get()) return &held->second;
    gates_.erase(held);
  }
  if (gates_.size() >= most_held(layout_)) gates_.erase(std::prev(gates_.end()));
  return &gates_.try_emplace(gate, channel, layout_).first->second;
}

void ItemSolver::gate(Index gate, std::span<Runner> runners) {
  const GateMap* const map = map_of(gate);
  if (map == nullptr) return;
  for (Runner& runner : runners) {
    map->apply(runner.state);
    runner.noise += 2 * std::numeric_limits<double>::epsilon();
    work_ += 10 * static_cast<double>(runner.state.size());
  }
}

void ItemSolver::gate_back(Index gate, std::span<const Runner> before, std::span<Runner> costates,
                           SequenceSlopes& slopes) {
  const GateMap* const map = map_of(gate);
  for (std::size_t k = 0; map != nullptr && k < before.size(); ++k) {
    slopes.add_gate(gate, layout_, before[k].state, costates[k].state);
    map->apply_adjoint(costates[k].state);
  }
}

}  // namespace qestim::detail
