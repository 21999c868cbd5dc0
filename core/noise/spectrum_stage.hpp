#pragma once

#include "core/noise/cumulant.hpp"

namespace qestim::detail {

/// The cumulants of one model's shots.
class CumulantSource {
 public:
  /// `model` must outlive it.
  CumulantSource(const Model& model, const SolverOptions& options);

  /// Up to a time of the nominal model. It lasts until the next call.
  [[nodiscard]] const Cumulant& of(const Shot& shot, double until = HUGE_VAL);
  /// For the last of those.
  [[nodiscard]] std::span<const FrequencyRule> rules() const { return rules_; }
  [[nodiscard]] Costate pull_back(const Shot& shot, const Costate& costate,
                                  std::span<double> by_pulse);

 private:
  [[nodiscard]] const Model& present() const { return moved_ ? moved_->model() : model_; }
  void renew_rules(const FramePath& path);

  const Model& model_;
  bool is_check_;
  std::unique_ptr<MovedModel> moved_;
  TogglingFrame frame_;
  std::vector<FrequencyRule> rules_;
  /// What those were made for: the move, the duration and the cells.
  std::tuple<std::size_t, double, Index> rules_for_;
  std::optional<Cumulant> last_;
  /// What that was made for: the time, the values and the pulse.
  std::vector<double> last_for_;
};

/// A master equation with spectra. Their cumulant is taken in the toggling frame, so it acts on the
/// probe, and all else follows. `advance` must start from time 0.
class SpectrumStage final : public TimedStage {
 public:
  /// `rest` leaves out the spectra. `model` must outlive it.
  SpectrumStage(const Model& model, const SolverOptions& options, std::unique_ptr<TimedStage> rest)
      : cumulants_(model, options), rest_(std::move(rest)) {}

  [[nodiscard]] std::vector<StateJet> propagate(std::span<const Shot> shots) override;
  std::vector<Costate> differentiate(std::span<const Shot> shots, const CostateFunction& costate_of,
                                     std::span<const std::span<double>> pulse_gradients) override;
  [[nodiscard]] Leg advance(const Shot& shot, double from, double to, bool may_stop) override;

 private:
  CumulantSource cumulants_;
  std::unique_ptr<TimedStage> rest_;
};

}  // namespace qestim::detail
