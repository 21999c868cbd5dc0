#pragma once

#include "core/solvers/lindblad_solver.hpp"

namespace qestim::detail {

/// Throws InputError unless it has an amplitude for each control and segment.
void require_pulse_fits(const Model& model, std::span<const double> pulse);
/// Decodes it. Throws RunError if it has overflowed.
[[nodiscard]] StateJet finite_state(const Layout& layout, const RealJet& state, double noise);

/// A model's Lindblad equation.
class LindbladStage final : public TimedStage {
 public:
  /// `model` must outlive it.
  LindbladStage(const Model& model, const SolverOptions& options)
      : model_(model), options_(options), moved_(MovedModel::of(model)) {}

  [[nodiscard]] std::vector<StateJet> propagate(std::span<const Shot> shots) override;
  std::vector<Costate> differentiate(std::span<const Shot> shots, const CostateFunction& costate_of,
                                     std::span<const std::span<double>> pulse_gradients) override;
  [[nodiscard]] Leg advance(const Shot& shot, double from, double to, bool may_stop) override;

  /// The solver for the layout that `probe` takes, built when first needed.
  [[nodiscard]] LindbladSolver& solver_for(const StateJet& probe);

 private:
  /// Neighbouring shots that take the same layout, ready to run.
  struct Group {
    LindbladSolver& solver;
    std::vector<LindbladSolver::Plan> plans;

    [[nodiscard]] StateJet state(std::size_t member, const StateJet& probe) const;
  };

  /// Takes at least the first of `shots`.
  [[nodiscard]] Group next_group(std::span<const Shot> shots, double from, double to,
                                 LindbladSolver::Purpose purpose);

  void move_to(std::span<const double> values);

  const Model& model_;
  SolverOptions options_;
  std::unique_ptr<MovedModel> moved_;
  std::optional<LindbladSolver> of_kets_;
  std::optional<LindbladSolver> of_densities_;
};

}  // namespace qestim::detail
