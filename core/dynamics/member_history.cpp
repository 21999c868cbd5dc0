#include "core/dynamics/member_history.hpp"

#include "core/members/ensemble_mean.hpp"

namespace qestim::detail {

MemberHistory::MemberHistory(const Model& model, const SolverOptions& solver, const Design& design)
    : model_(model),
      probe_(design.probe),
      played_(as_played(model, design.pulse)),
      tolerance_(solver.tolerance),
      member_model_(model.of_one_member()),
      propagator_(make_propagator(member_model_, solver)) {}

StateJet MemberHistory::of_member(double time, const std::vector<double>& values) {
  constexpr Index kMostWaypoints = 256;
  constexpr double kMostBytes = 64e6;
  // They lie on the model's steps, which must not be cut.
  const Index stride = (model_.steps + kMostWaypoints - 1) / kMostWaypoints;
  const auto time_of = [&](Index number) {
    return model_.duration * (double(number * stride) / double(model_.steps));
  };
  const std::shared_ptr<MovableArrays> moved_probe =
      model_.movable ? model_.movable->probe : nullptr;
  if (time == 0 && !model_.counts_emission)
    return moved_probe ? moved_probe->at(values).front() : probe_;
  if (model_.has_noise() || time == 0) {
    return propagator_->advance({amplitudes(played_), moved_probe ? nullptr : &probe_, values}, 0,
                                time);
  }
  const auto known = held_.find(values);
  Waypoint last;
  if (known != held_.end() && time_of(known->second.number) <= time) last = known->second;
  const auto advance = [&](double to) {
    const StateJet* const probe = moved_probe ? nullptr : &probe_;
    const Shot shot{amplitudes(played_), last.number > 0 ? &last.state : probe, values};
    return propagator_->advance(shot, time_of(last.number), to);
  };
  for (; time_of(last.number + 1) <= time; ++last.number) {
    last.state = advance(time_of(last.number + 1));
  }
  const double bytes = 400 + 16 * double(last.state.rho.size() * (1 + model_.unknowns.size()));
  if (known != held_.end() || bytes * double(held_.size()) < kMostBytes) held_[values] = last;
  return last.number > 0 && time_of(last.number) == time ? last.state : advance(time);
}

StateJet MemberHistory::at(double time, std::span<const double> values) {
  const auto seen = [&](const std::vector<double>& own) {
    return propagator_->observe(of_member(time, own));
  };
  if (!model_.movable) return seen({});
  if (!model_.ensemble) return seen(model_.movable->completed(values));
  const auto states_at = [&](std::span<const std::vector<double>> lists) {
    std::vector<StateJet> states;
    for (const std::vector<double>& own : lists) states.push_back(seen(own));
    return states;
  };
  return converged_mean_state(model_, tolerance_, values, states_at, lone_team()).value.state;
}

}  // namespace qestim::detail
