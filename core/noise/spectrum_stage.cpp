#include "core/noise/spectrum_stage.hpp"

#include <fmt/format.h>

#include <bit>

#include "core/numerics/progress.hpp"
#include "core/solvers/lindblad_stage.hpp"

namespace qestim::detail {

CumulantSource::CumulantSource(const Model& model, const SolverOptions& options)
    : model_(model),
      is_check_(options.is_check),
      moved_(MovedModel::of(model)),
      frame_(present(), moved_.get(), options) {}

void CumulantSource::renew_rules(const FramePath& path) {
  const auto follows_values = [](const NoiseSpectrum& one) { return one.density->holds().values; };
  const bool moves = moved_ && std::ranges::any_of(present().spectra(), follows_values);
  // Rounded up, so that pulses of other strengths share their rules.
  const auto cells = static_cast<Index>(std::bit_ceil(path.cells.size()));
  const std::tuple wanted(moves ? moved_->moves() : 0, path.duration, cells);
  if (!rules_.empty() && wanted == rules_for_) return;
  rules_.clear();
  std::vector<FrequencyRule> rules;
  for (const NoiseSpectrum& spectrum : present().spectra()) {
    try {
      rules.push_back(
          frequency_rule(spectrum, std::ssize(model_.unknowns), path.duration, cells, is_check_));
    } catch (const InputError& error) {
      throw InvalidValues(fmt::format("a spectrum of system.noise {}", error.what()));
    }
  }
  rules_ = std::move(rules);
  rules_for_ = wanted;
}

const Cumulant& CumulantSource::of(const Shot& shot, double until) {
  require_pulse_fits(model_, shot.pulse);
  std::vector<double> wanted{until, model_.duration};
  wanted.insert(wanted.end(), shot.values.begin(), shot.values.end());
  wanted.insert(wanted.end(), shot.pulse.begin(), shot.pulse.end());
  if (last_ && wanted == last_for_) return *last_;
  last_.reset();
  last_for_ = std::move(wanted);
  if (moved_) moved_->move_to(shot.values);
  if (moved_ && model_.evolves()) until *= present().duration / model_.duration;
  // The path outlasts the shot, and so does this copy of its pulse.
  const std::span<const double> pulse = std::span(last_for_).last(shot.pulse.size());
  FramePath path = blaming_values(moved_ != nullptr, [&] { return frame_.follow(pulse, until); });
  renew_rules(path);
  return last_.emplace(present(), std::move(path), rules_);
}

Costate CumulantSource::pull_back(const Shot& shot, const Costate& costate,
                                  std::span<double> by_pulse) {
  const Cumulant& cumulant = of(shot);
  if (by_pulse.empty() && shot.by_values.empty()) {
    return cumulant.pull_back(*shot.probe, costate, nullptr, {});
  }
  FrameSlopes slopes(cumulant.path());
  Costate by_probe = cumulant.pull_back(*shot.probe, costate, &slopes, shot.by_values);
  frame_.pull_back(cumulant.path(), slopes, shot, by_pulse);
  return by_probe;
}

std::vector<StateJet> SpectrumStage::propagate(std::span<const Shot> shots) {
  std::vector<StateJet> dephased;
  dephased.reserve(shots.size());
  std::vector<Shot> onward(shots.begin(), shots.end());
  for (Shot& shot : onward) {
    const auto done = static_cast<double>(dephased.size());
    const Progress part(done, done + 1, static_cast<double>(shots.size() + 1));
    shot.probe = &dephased.emplace_back(cumulants_.of(shot).apply(*shot.probe));
  }
  const Progress rest(double(shots.size()), double(shots.size() + 1), double(shots.size() + 1));
  return rest_->propagate(onward);
}

std::vector<Costate> SpectrumStage::differentiate(
    std::span<const Shot> shots, const CostateFunction& costate_of,
    std::span<const std::span<double>> pulse_gradients) {
  std::vector<Costate> costates;
  for (std::size_t k = 0; k < shots.size(); ++k) {
    const StateJet dephased = cumulants_.of(shots[k]).apply(*shots[k].probe);
    Shot onward = shots[k];
    onward.probe = &dephased;
    const auto by_pulse = pulse_gradients.empty() ? pulse_gradients : pulse_gradients.subspan(k, 1);
    const auto own_costate = [&](std::size_t, const StateJet& last) { return costate_of(k, last); };
    const Costate by_dephased =
        std::move(rest_->differentiate({&onward, 1}, own_costate, by_pulse)[0]);
    costates.push_back(cumulants_.pull_back(shots[k], by_dephased,
                                            by_pulse.empty() ? std::span<double>() : by_pulse[0]));
  }
  return costates;
}

Leg SpectrumStage::advance(const Shot& shot, double from, double to, bool /*may_stop*/) {
  if (from != 0) throw RunError("a state under noise with a memory cannot be taken up midway");
  const StateJet dephased = cumulants_.of(shot, to).apply(*shot.probe);
  return rest_->advance({shot.pulse, &dephased, shot.values}, 0, to, false);
}

}  // namespace qestim::detail
