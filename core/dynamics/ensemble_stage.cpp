#include "core/dynamics/ensemble_stage.hpp"

#include "core/generator/layout.hpp"

namespace qestim::detail {
namespace {

/// The derivative by one member's density matrix, from that by the mean.
Costate share_of(const Costate& by_mean, const RealVector& weight) {
  Costate share{weight[0] * by_mean.rho, {}};
  share.blocks = by_mean.blocks;
  for (Index a = 0; a < std::ssize(by_mean.drho); ++a) {
    share.drho.emplace_back(weight[0] * by_mean.drho[a]);
    if (1 + a < weight.size()) share.rho += weight[1 + a] * by_mean.drho[a];
  }
  return share;
}

void add_numbers(std::span<const double> terms, std::span<double> sums) {
  for (std::size_t k = 0; k < sums.size(); ++k) sums[k] += terms[k];
}

}  // namespace

EnsembleStage::EnsembleStage(const Model& model, const SolverOptions& options)
    : model_(model),
      tolerance_(options.tolerance),
      member_model_(model.of_one_member()),
      propagator_(make_propagator(member_model_, options)) {}

std::vector<Shot> EnsembleStage::shots_of(const Shot& shot,
                                          std::span<const std::vector<double>> values) const {
  std::vector<Shot> shots;
  for (const std::vector<double>& own : values) {
    shots.push_back({shot.pulse, model_.movable->probe ? nullptr : shot.probe, own});
  }
  return shots;
}

StatesAt EnsembleStage::states_of(const Shot& shot) {
  return [this, &shot](std::span<const std::vector<double>> values) {
    return propagator_->propagate(shots_of(shot, values));
  };
}

MemberSum<MeanState> EnsembleStage::mean(const Shot& shot) {
  return converged_mean_state(model_, tolerance_, shot.values, states_of(shot), *team_);
}

MemberSum<MeanState> EnsembleStage::checked_mean(const Shot& shot) {
  MemberSum<MeanState> found = mean(shot);
  for (std::size_t k = 0; k < found.members.axes.size(); ++k) {
    const MemberAxis& axis = found.members.axes[k];
    if (!axis.is_normal || axis.is_open) continue;
    try {
      const MeanState finer =
          mean_state(model_, found.members.finer(k), shot.values, states_of(shot), *team_);
      found.error = std::max(found.error, finer.change_from(found.value));
    } catch (const InvalidValues&) {
      found.error = HUGE_VAL;
    }
  }
  return found;
}

std::vector<StateJet> EnsembleStage::propagate(std::span<const Shot> shots) {
  std::vector<StateJet> states;
  for (const Shot& shot : shots) states.push_back(mean(shot).value.state);
  return states;
}

Costate EnsembleStage::pull_back(const Shot& shot, const Members& members, const Costate& by_mean,
                                 std::span<double> by_pulse) {
  const Matrix& probe = shot.probe->rho;
  const std::size_t orders = 1 + model_.unknowns.size();
  // A row has the derivatives by the pulse, by the values and by the probe.
  const std::size_t before_probe = by_pulse.size() + shot.by_values.size();
  const std::size_t width = before_probe + 2 * orders * probe.size();
  const auto work = [&](Stretch which, std::span<double> rows) {
    const auto values = values_of_members(model_, members, which, shot.values);
    std::vector<Shot> shots = shots_of(shot, values);
    std::vector<std::span<double>> by_pulses;
    for (std::size_t k = 0; k < shots.size(); ++k) {
      shots[k].by_values = rows.subspan(k * width + by_pulse.size(), shot.by_values.size());
      if (!by_pulse.empty()) by_pulses.push_back(rows.subspan(k * width, by_pulse.size()));
    }
    const auto costate_of = [&](std::size_t k, const StateJet& state) {
      return pull_back_final_density(share_of(by_mean, members.weight(which.first + Index(k))),
                                     state);
    };
    const std::vector<Costate> by_probes = propagator_->differentiate(shots, costate_of, by_pulses);
    // A probe that follows the values has passed its derivative on to them.
    for (std::size_t k = 0; k < shots.size() && shots[k].probe != nullptr; ++k) {
      pack_jet(by_probes[k], rows.subspan(k * width + before_probe));
    }
  };
  std::vector<double> sums(width);
  in_turns(*team_, members.size(), Index(width), members_at_once(model_), work,
           [&](Index, std::span<const double> row) { add_numbers(row, sums); });

  add_numbers(sums, by_pulse);
  add_numbers(std::span(sums).subspan(by_pulse.size()), shot.by_values);
  const auto by_probe = std::span(sums).subspan(before_probe);
  Costate costate{packed_matrix(by_probe, probe.rows(), probe.cols(), 0), {}};
  for (std::size_t order = 1; order < orders; ++order) {
    costate.drho.emplace_back(packed_matrix(by_probe, probe.rows(), probe.cols(), order));
  }
  return costate;
}

std::vector<Costate> EnsembleStage::differentiate(
    std::span<const Shot> shots, const CostateFunction& costate_of,
    std::span<const std::span<double>> pulse_gradients) {
  std::vector<Costate> costates;
  for (std::size_t k = 0; k < shots.size(); ++k) {
    const MemberSum<MeanState> found = mean(shots[k]);
    costates.push_back(
        pull_back(shots[k], found.members, costate_of(k, found.value.state),
                  pulse_gradients.empty() ? std::span<double>() : pulse_gradients[k]));
  }
  return costates;
}

}  // namespace qestim::detail
