#include "core/sequences/sequence_stage.hpp"

#include <algorithm>
#include <numeric>

#include "core/model/scales.hpp"
#include "core/numerics/progress.hpp"
#include "core/solvers/lindblad_stage.hpp"

namespace qestim::detail {
namespace {

std::vector<Runner> runners_of(const Layout& layout, std::span<const Shot> shots) {
  std::vector<Runner> runners;
  runners.reserve(shots.size());
  for (const Shot& shot : shots) {
    runners.push_back({shot.pulse, layout.encode_probe(*shot.probe), shot.probe->noise});
  }
  return runners;
}

}  // namespace

SequenceStage::SequenceStage(const Model& model, const SolverOptions& options)
    : model_(model),
      options_(options),
      moved_(MovedModel::of(model)),
      ladder_(model, options.tolerance) {
  options_.is_rough = false;
  // The error of the steps must not pass for that of the depth.
  if (!model.baths().empty()) options_.tolerance /= 10;
}

std::span<const Shot> SequenceStage::next_company(std::span<const Shot> shots) {
  const Shot& first = shots[0];
  if (moved_) moved_->move_to(first.values);
  const bool is_small = double(first.probe->rho.size()) * ladder_.tiers(1) <= kMostForWholeMatrices;
  const std::size_t most = is_small && first.by_values.empty() ? 32 : 1;
  std::size_t count = 0;
  for (; count < std::min(most, shots.size()); ++count) {
    const Shot& shot = shots[count];
    if (shot.probe->is_ket() != first.probe->is_ket()) break;
    if (moved_ && !std::ranges::equal(shot.values, first.values)) break;
    require_pulse_fits(model_, shot.pulse);
  }
  return shots.first(count);
}

SequenceWalk& SequenceStage::walk_for(const StateJet& probe, int rung) {
  const Layout layout = Layout::of(present(), probe);
  const int key = layout.ket ? -1 : rung;
  if (const auto held = walks_.find(key); held != walks_.end()) return held->second;
  std::optional<Hierarchy> hierarchy;
  if (!model_.baths().empty()) hierarchy.emplace(ladder_.depths(rung));
  const Index tiers = hierarchy ? hierarchy->tiers : 1;
  return walks_
      .try_emplace(key, present(), moved_.get(), options_, layout.with_tiers(tiers),
                   std::move(hierarchy))
      .first->second;
}

bool SequenceStage::agrees(const StateJet& shallow, Converged& deep, const Shot& shot) const {
  const StateJet& state = deep.state;
  const double tolerance = ladder_.tolerance();
  const double noise = 10 * (state.noise - shot.probe->noise);
  deep.error = (state.rho - shallow.rho).norm();
  bool is_close = deep.error <= tolerance + noise;
  std::optional<DerivativeSizes> sizes;
  for (std::size_t a = 0; a < state.drho.size(); ++a) {
    const double size = state.drho[a].stableNorm();
    const double gap = (state.drho[a] - shallow.drho[a]).stableNorm();
    if (is_close && gap > tolerance * size) {
      // A derivative that has decayed or cancelled keeps the errors of what it was on the way.
      if (!sizes) {
        StateJet probe = *shot.probe;
        probe.drho.resize(state.drho.size(), Matrix::Zero(1, 1));
        const Eigen::Map<const Pulse> pulse(shot.pulse.data(), Index(model_.control_count()),
                                            model_.segments);
        sizes = derivative_sizes(present(), {probe, pulse, {}});
      }
      const double floor = (noise + 1e-4 * tolerance) *
                           (sizes->at_once[a] + present().duration * sizes->per_time[a]);
      is_close = gap <= tolerance * size + noise * size + floor;
      if (size <= floor) continue;
    }
    if (gap > 0) deep.error = std::max(deep.error, gap / std::max(size, gap));
  }
  return is_close;
}

std::vector<SequenceStage::Converged> SequenceStage::converge(std::span<const Shot> shots,
                                                              const Way& way) {
  std::vector<Converged> found(shots.size());
  std::vector<std::size_t> open(shots.size());
  std::iota(open.begin(), open.end(), 0);
  for (int rung = 0; !open.empty(); ++rung) {
    if (!ladder_.fits(rung, options_.ranks_per_state)) {
      ladder_.give_up(rung - 1, found[open[0]].error);
    }
    const double left = std::ldexp(1.0, -rung);
    const Progress part(1 - left, model_.baths().empty() ? 1 : 1 - left / 2);
    std::vector<Shot> own;
    own.reserve(open.size());
    for (const std::size_t k : open) own.push_back(shots[k]);
    std::vector<StateJet> states =
        blaming_values(moved_ != nullptr, [&] { return way(rung, own); });
    std::vector<std::size_t> still_open;
    for (std::size_t n = 0; n < open.size(); ++n) {
      Converged& one = found[open[n]];
      std::swap(one.state, states[n]);
      one.rung = rung;
      if (model_.baths().empty() || (rung > 0 && agrees(states[n], one, own[n]))) continue;
      still_open.push_back(open[n]);
    }
    open = std::move(still_open);
  }
  return found;
}

std::vector<SequenceStage::Converged> SequenceStage::converge(std::span<const Shot> shots) {
  return converge(shots, [this](int rung, std::span<const Shot> some) {
    SequenceWalk& walk = walk_for(*some[0].probe, rung);
    std::vector<Runner> runners = runners_of(walk.layout(), some);
    walk.forward(runners);
    std::vector<StateJet> states;
    states.reserve(runners.size());
    for (const Runner& runner : runners) {
      states.push_back(finite_state(walk.layout(), runner.state, runner.noise));
    }
    return states;
  });
}

SequenceStage::Converged SequenceStage::converged(const Shot& shot) {
  return std::move(converge(next_company({&shot, 1})).front());
}

std::vector<StateJet> SequenceStage::propagate(std::span<const Shot> shots) {
  std::vector<StateJet> states;
  while (states.size() < shots.size()) {
    for (Converged& one : converge(next_company(shots.subspan(states.size())))) {
      states.push_back(std::move(one.state));
      last_ = {{}, one.rung, one.error};
    }
  }
  return states;
}

std::vector<Costate> SequenceStage::differentiate(
    std::span<const Shot> shots, const CostateFunction& costate_of,
    std::span<const std::span<double>> pulse_gradients) {
  std::vector<Costate> costates;
  while (costates.size() < shots.size()) {
    const std::span<const Shot> company = next_company(shots.subspan(costates.size()));
    const std::vector<Converged> found = converge(company);
    for (std::size_t first = 0, last = 0; first < company.size(); first = last) {
      SequenceWalk& walk = walk_for(*company[first].probe, found[first].rung);
      std::vector<Runner> returning;
      for (; last < company.size() && found[last].rung == found[first].rung; ++last) {
        const std::size_t own = costates.size() + last - first;
        returning.push_back({{},
                             walk.layout().encode(costate_of(own, found[last].state)),
                             0,
                             pulse_gradients.empty() ? std::span<double>() : pulse_gradients[own]});
      }
      const std::span<const Shot> some = company.subspan(first, last - first);
      SequenceSlopes slopes(moved_.get(), some[0].values, some[0].by_values);
      blaming_values(moved_ != nullptr,
                     [&] { walk.back(runners_of(walk.layout(), some), returning, slopes); });
      slopes.finish();
      for (std::size_t k = 0; k < some.size(); ++k) {
        costates.push_back(walk.layout().decode_costate(returning[k].state, *some[k].probe));
      }
    }
  }
  return costates;
}

StateJet SequenceStage::by_waypoints(const Shot& shot, int rung, double time) {
  constexpr Index kMostWaypoints = 256;
  constexpr double kMostBytes = 64e6;
  const Index stride = (model_.steps + kMostWaypoints - 1) / kMostWaypoints;
  const auto time_of = [&](Index number) {
    return present().duration * (double(number * stride) / double(model_.steps));
  };
  SequenceWalk& walk = walk_for(*shot.probe, rung);
  const RealJet start = walk.layout().with_tiers(1).encode_probe(*shot.probe);
  std::pair key(rung, std::vector(shot.values.begin(), shot.values.end()));
  key.second.insert(key.second.end(), start.data(), start.data() + start.size());
  key.second.insert(key.second.end(), shot.pulse.begin(), shot.pulse.end());
  const auto held = waypoints_.find(key);
  Waypoint last = held != waypoints_.end() && time_of(held->second.number) <= time
                      ? held->second
                      : Waypoint{0, std::move(runners_of(walk.layout(), {&shot, 1}).front())};
  last.runner.pulse = shot.pulse;
  for (; time_of(last.number + 1) <= time; ++last.number) {
    walk.forward({&last.runner, 1}, time_of(last.number), time_of(last.number + 1));
  }
  const double bytes = 400 + 8 * double(last.runner.state.size() + std::ssize(key.second));
  if (held != waypoints_.end() || bytes * double(waypoints_.size()) < kMostBytes) {
    waypoints_[std::move(key)] = last;
  }
  if (time_of(last.number) < time) walk.forward({&last.runner, 1}, time_of(last.number), time);
  return finite_state(walk.layout(), last.runner.state, last.runner.noise);
}

Leg SequenceStage::advance(const Shot& shot, double from, double to, bool may_stop) {
  (void)next_company({&shot, 1});
  // Times count as in the nominal model.
  const double stretch = model_.evolves() ? present().duration / model_.duration : 1;
  if (!model_.baths().empty()) {
    if (from != 0) throw RunError("a state under noise with a memory cannot be taken up midway");
    if (to == model_.duration) return {to, converged(shot).state};
    const auto way = [&](int rung, std::span<const Shot>) {
      return std::vector{by_waypoints(shot, rung, stretch * to)};
    };
    return {to, std::move(converge({&shot, 1}, way).front().state)};
  }
  SequenceWalk& walk = walk_for(*shot.probe, 0);
  std::vector<Runner> runners = runners_of(walk.layout(), {&shot, 1});
  const double reached = blaming_values(moved_ != nullptr, [&] {
    return walk.forward(runners, stretch * from, stretch * to,
                        may_stop ? kLegWork * options_.ranks_per_state : HUGE_VAL);
  });
  return {has_happened(stretch * to, reached) ? to : reached / stretch,
          finite_state(walk.layout(), runners[0].state, runners[0].noise)};
}

}  // namespace qestim::detail
