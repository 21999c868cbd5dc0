#include "core/moments/moment_stage.hpp"

#include <algorithm>

#include "core/blocks/block_state.hpp"
#include "core/generator/layout.hpp"
#include "core/members/ensemble_mean.hpp"
#include "core/moments/phase_map.hpp"
#include "core/numerics/products.hpp"
#include "core/numerics/rounding.hpp"

namespace qestim::detail {
namespace {

void add_row(std::span<const double> terms, std::span<double> sums) {
  for (std::size_t k = 0; k < sums.size(); ++k) sums[k] += terms[k];
}

std::span<double> real_numbers(Matrix& matrix) {
  return {coordinates_of(matrix), 2 * std::size_t(matrix.size())};
}

class MomentStage final : public Stage {
 public:
  MomentStage(const PriorModel& prior, const Model& model, const SolverOptions& solver)
      : prior_(prior),
        member_(prior.member_like(model)),
        propagator_(make_propagator(member_, solver)),
        zero_(final_density(member_, {Vector::Zero(member_.final_dimension()), {}})) {
    const Index most = prior.points_at_once();
    for (Index slice = 0; slice < std::ssize(prior.slices); ++slice) {
      const Stretch points = prior.slices[slice];
      for (Index first = points.first; first < points.end(); first += most) {
        batches_.push_back(
            {{first, std::min(most, points.end() - first)}, slice * prior.weights.rows()});
      }
    }
  }

  std::vector<StateJet> propagate(std::span<const Shot> shots) override {
    std::vector<StateJet> states;
    states.reserve(shots.size());
    for (const Shot& shot : shots) states.push_back(moments(shot));
    return states;
  }

  std::vector<Costate> differentiate(std::span<const Shot> shots, const CostateFunction& costate_of,
                                     std::span<const std::span<double>> pulse_gradients) override {
    std::vector<Costate> costates;
    for (std::size_t k = 0; k < shots.size(); ++k) {
      const StateJet& probe = *shots[k].probe;
      const Costate by_moments = costate_of(k, moments(shots[k]));
      const Matrix zero = Matrix::Zero(probe.rho.rows(), probe.rho.cols());
      Costate by_probe{zero, std::vector(probe.drho.size(), zero), 0, nullptr, probe.blocks};
      if (phase_map_) {
        by_probe.rho = pull_back_density({phase_map_->apply_adjoint(by_moments), {}}, probe).rho;
      } else if (!constant_) {
        pull_back(shots[k], by_moments,
                  pulse_gradients.empty() ? std::span<double>() : pulse_gradients[k], by_probe.rho);
      }
      costates.push_back(std::move(by_probe));
    }
    return costates;
  }

  void share_members(const Team& team) override { team_ = &team; }

 private:
  struct Batch {
    Stretch points;
    /// Of the moments that it adds to.
    Index first_part;
  };

  /// What is kept is found by this rank alone, as others may have it already.
  StateJet moments(const Shot& shot) {
    if (prior_.is_constant) {
      if (!constant_) constant_ = sum_over_grid(shot, lone_team());
      return *constant_;
    }
    if (prior_.phase_basis && !has_fitted_) {
      const auto images = [&](const StateJet& probe) {
        return sum_over_grid({shot.pulse, &probe}, lone_team());
      };
      const RealVector sizes = prior_.weights.cwiseAbs().rowwise().sum();
      phase_map_ = PhaseMap::fit(images, *prior_.phase_basis, member_.dimension,
                                 sizes.replicate(std::ssize(prior_.slices), 1));
      has_fitted_ = true;
    }
    return phase_map_ ? phase_map_->apply(without_derivatives(*shot.probe))
                      : sum_over_grid(shot, *team_);
  }

  /// They last until the next call.
  std::vector<Shot> shots_at(const Shot& shot, const StateJet& probe, Stretch points) {
    const Movable& movable = *member_.movable;
    values_.assign(points.count, movable.completed(shot.values));
    std::vector<Shot> shots;
    shots.reserve(values_.size());
    for (Index k = 0; k < points.count; ++k) {
      std::ranges::copy(prior_.points.col(points.first + k),
                        values_[k].begin() + std::ptrdiff_t(movable.varied));
      shots.push_back({shot.pulse, movable.probe ? nullptr : &probe, values_[k]});
    }
    return shots;
  }

  /// `work` fills the row of a batch, and `take` gets them all in their order.
  void for_each_batch(const Team& team, Index width, const auto& work, const auto& take) const {
    constexpr Index kNumbersAtOnce = 1'000'000;
    const auto fill = [&](Stretch items, std::span<double> rows) {
      for (Index k = 0; k < items.count; ++k) {
        work(batches_[items.first + k], rows.subspan(k * width, width));
      }
    };
    in_turns(team, std::ssize(batches_), width, std::max<Index>(1, kNumbersAtOnce / width), fill,
             [&](Index item, std::span<const double> row) { take(batches_[item], row); });
  }

  /// The noise ends the row.
  void sum_batch(std::span<const StateJet> states, Stretch points, std::span<double> row) const {
    const auto weights = prior_.weights.middleCols(points.first, points.count);
    StateJet sums{zero_.rho, std::vector(weights.rows() - 1, zero_.rho)};
    const bool are_kets = !zero_.blocks && std::ranges::all_of(states, &StateJet::is_ket);
    Matrix kets(are_kets ? zero_.rho.rows() : 0, points.count);
    for (Index k = 0; k < points.count; ++k) {
      row.back() += std::abs(weights(0, k)) * states[k].noise;
      if (are_kets) {
        kets.col(k) = states[k].rho;
        continue;
      }
      const Matrix rho = final_density(member_, states[k]).rho;
      for (Index a = 0; a < weights.rows(); ++a) part_of(sums, a) += weights(a, k) * rho;
    }
    for (Index a = 0; are_kets && a < weights.rows(); ++a) {
      const Matrix weighted = kets * weights.row(a).asDiagonal();
      part_of(sums, a) = times_adjoint(weighted, kets);
    }
    pack_jet(sums, row);
  }

  StateJet sum_over_grid(const Shot& shot, const Team& team) {
    const StateJet probe = without_derivatives(*shot.probe);
    StateJet sums{zero_.rho, std::vector(prior_.parts() - 1, zero_.rho), kRounding, nullptr,
                  zero_.blocks};
    const Index numbers = 2 * zero_.rho.size();
    const auto work = [&](const Batch& batch, std::span<double> row) {
      sum_batch(propagator_->propagate(shots_at(shot, probe, batch.points)), batch.points, row);
    };
    const auto take = [&](const Batch& batch, std::span<const double> row) {
      for (Index a = 0; a < prior_.weights.rows(); ++a) {
        add_row(row.subspan(a * numbers), real_numbers(part_of(sums, batch.first_part + a)));
      }
      sums.noise += row.back();
    };
    for_each_batch(team, numbers * prior_.weights.rows() + 1, work, take);
    return sums;
  }

  /// Adds to the derivatives by the pulse, by the shot's values and by the probe.
  void pull_back(const Shot& shot, const Costate& by_moments, std::span<double> by_pulse,
                 Matrix& by_probe) {
    const StateJet probe = without_derivatives(*shot.probe);
    const std::size_t own = by_pulse.size() + shot.by_values.size();
    const auto work = [&](const Batch& batch, std::span<double> row) {
      std::vector<Shot> shots = shots_at(shot, probe, batch.points);
      std::vector<double> slopes(shots.size() * own);
      std::vector<std::span<double>> by_pulses;
      for (std::size_t k = 0; k < shots.size(); ++k) {
        const std::span<double> of_shot = std::span(slopes).subspan(k * own, own);
        shots[k].by_values = of_shot.subspan(by_pulse.size());
        if (!by_pulse.empty()) by_pulses.push_back(of_shot.first(by_pulse.size()));
      }
      const auto costate_of = [&](std::size_t k, const StateJet& state) {
        Costate share = zero_;
        for (Index a = 0; a < prior_.weights.rows(); ++a) {
          share.rho += prior_.weights(a, batch.points.first + Index(k)) *
                       part_of(by_moments, batch.first_part + a);
        }
        return pull_back_final_density(std::move(share), state);
      };
      std::vector<Costate> by_probes = propagator_->differentiate(shots, costate_of, by_pulses);
      for (std::size_t k = 0; k < shots.size(); ++k) {
        add_row(std::span(slopes).subspan(k * own), row.first(own));
        // A probe that follows the unknowns has passed its derivative on to the values.
        if (shots[k].probe != nullptr) add_row(real_numbers(by_probes[k].rho), row.subspan(own));
      }
    };
    const auto take = [&](const Batch& /*batch*/, std::span<const double> row) {
      add_row(row, by_pulse);
      add_row(row.subspan(by_pulse.size()), shot.by_values);
      add_row(row.subspan(own), real_numbers(by_probe));
    };
    for_each_batch(*team_, Index(own) + 2 * by_probe.size(), work, take);
  }

  const PriorModel& prior_;
  Model member_;
  std::unique_ptr<Propagator> propagator_;
  /// In the form of a final density matrix.
  StateJet zero_;
  std::vector<Batch> batches_;
  const Team* team_ = &lone_team();
  std::vector<std::vector<double>> values_;

  std::optional<StateJet> constant_;
  std::optional<PhaseMap> phase_map_;
  bool has_fitted_ = false;
};

}  // namespace

std::unique_ptr<Stage> make_moment_stage(const PriorModel& prior, const Model& model,
                                         const SolverOptions& solver) {
  return std::make_unique<MomentStage>(prior, model, solver);
}

}  // namespace qestim::detail
