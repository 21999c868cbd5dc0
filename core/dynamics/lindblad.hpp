#pragma once

#include "core/dynamics/evolution.hpp"

namespace qestim::detail {

/// Propagates a Lindblad model within one process.
class LindbladPropagator final : public Propagator {
 public:
  /// `model` must outlive it.
  LindbladPropagator(const Model& model, const SolverOptions& options)
      : model_(model), evolutions_(model, options) {}

  [[nodiscard]] std::vector<StateJet> propagate(std::span<const Shot> shots) override;
  std::vector<Costate> differentiate(std::span<const Shot> shots, const CostateFunction& costate_of,
                                     std::span<const std::span<double>> pulse_gradients) override;
  [[nodiscard]] StateJet advance(const Shot& shot, double from, double to) override;

  [[nodiscard]] Evolutions& evolutions() { return evolutions_; }

 private:
  /// Neighbouring shots that take the same coordinates, ready to run.
  struct Group {
    Evolution& evolution;
    std::vector<Evolution::Plan> plans;

    [[nodiscard]] StateJet state(std::size_t member, const StateJet& probe) const;
  };

  /// Takes at least the first of `shots`.
  [[nodiscard]] Group next_group(std::span<const Shot> shots, double from, double to,
                                 bool for_adjoint = false);

  const Model& model_;
  Evolutions evolutions_;
};

}  // namespace qestim::detail
