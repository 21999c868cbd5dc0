#include "drivers/tasks/evaluate_timeline.hpp"

#include <fmt/core.h>

#include "core/model/inspection.hpp"

namespace qestim::detail {
namespace {

/// A search for a target looks back by two steps.
constexpr std::size_t kHeldStates = 4;
/// After this many decay times, a derivative may be truly as small as its rounding error.
constexpr double kLongDecay = 30;

/// The size of the generator's derivative by each unknown, and of its dissipative part.
struct GeneratorSizes {
  std::vector<double> slopes;
  double decay = 0;
};

GeneratorSizes generator_sizes(const Model& model, const Pulse& pulse, double time) {
  const std::size_t unknowns = model.unknowns.size();
  GeneratorSizes sizes{std::vector<double>(unknowns)};
  const auto add = [&](const TimedOperator& op, const auto& size_of) {
    const SparseJet jet = sample_operator(op, model.dimension, unknowns, time).jet;
    const double value = largest_entry(jet.value);
    for (std::size_t a = 0; a < unknowns; ++a) {
      sizes.slopes[a] += size_of(a, value, largest_entry(jet.derivatives[a]));
    }
    return value;
  };
  add(model.hamiltonian, [](std::size_t, double, double slope) { return slope; });
  for (Index k = 0; k < pulse.rows(); ++k) {
    const double amplitude = pulse.row(k).cwiseAbs().mean();
    add(model.controls[k], [&](std::size_t, double, double slope) { return amplitude * slope; });
  }
  for (const Decay& decay : model.decay) {
    const ScalarJet rate = decay.timed_rate ? decay.timed_rate(time) : decay.rate;
    const double jump = add(decay.jump, [&](std::size_t a, double value, double slope) {
      return value * (2 * std::abs(rate.value) * slope + std::abs(rate.derivatives[a]) * value);
    });
    sizes.decay += 2 * std::abs(rate.value) * jump * jump;
  }
  return sizes;
}

}  // namespace

Timeline::Timeline(const Model& model, const SolverOptions& solver, const Design& design)
    : model_(model),
      design_(design),
      propagator_(make_propagator(model, solver)),
      growths_(model.unknowns.size()) {
  for (std::size_t a = 0; a < model.unknowns.size(); ++a) {
    double size = design.probe.drho[a].cwiseAbs().maxCoeff();
    for (const SparseJet& kraus : model.kraus) {
      size += largest_entry(kraus.value) * largest_entry(kraus.derivatives[a]);
    }
    sizes_.push_back(size);
  }
  if (model.kind != Model::Kind::kLindblad) return;
  constexpr int kSamples = 4;
  for (const double time : sample_times(model.duration, kSamples)) {
    const GeneratorSizes sizes = generator_sizes(model, design.pulse, time);
    for (std::size_t a = 0; a < growths_.size(); ++a) growths_[a] += sizes.slopes[a] / kSamples;
    decay_rate_ += sizes.decay / kSamples;
  }
}

Shot Timeline::shot_from(const StateJet& state) const {
  return {{design_.pulse.data(), static_cast<std::size_t>(design_.pulse.size())}, &state};
}

std::vector<std::size_t> Timeline::drop_rounding(StateJet& state, double time) const {
  std::vector<std::size_t> drowned;
  for (std::size_t a = 0; a < sizes_.size(); ++a) {
    const double size = state.drho[a].cwiseAbs().maxCoeff();
    if (size == 0 || size > state.noise * (sizes_[a] + time * growths_[a])) continue;
    drowned.push_back(a);
    if (time * decay_rate_ < kLongDecay) state.drho[a].setZero();
  }
  return drowned;
}

StateJet Timeline::final_state(std::vector<std::string>& warnings) {
  const Shot shot = shot_from(design_.probe);
  StateJet state = std::move(propagator_->propagate({&shot, 1})[0]);
  for (const std::size_t a : drop_rounding(state, model_.duration)) {
    warnings.push_back(fmt::format(
        "the effect of '{}' on the final state is no larger than the rounding errors on the way",
        model_.unknowns[a]));
  }
  return state;
}

StateJet Timeline::at(double time) {
  while (!held_.empty() && held_.back().first > time) held_.pop_back();
  if (held_.empty()) held_.emplace_back(0, design_.probe);
  if (const auto& [from, state] = held_.back(); from < time) {
    held_.emplace_back(time, propagator_->advance(shot_from(state), from, time));
    if (held_.size() > kHeldStates) held_.pop_front();
  }
  StateJet state = held_.back().second;
  drop_rounding(state, time);
  return state;
}

}  // namespace qestim::detail
