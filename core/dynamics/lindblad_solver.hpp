#pragma once

#include <optional>

#include "core/dynamics/propagator.hpp"
#include "core/steppers/exponential_action.hpp"
#include "core/steppers/squaring.hpp"
#include "core/steppers/workload.hpp"

namespace qestim::detail {

/// A Lindblad model in one layout: it plans trajectories and hands each to the cheapest
/// stepper.
class LindbladSolver {
 public:
  /// `model` must outlive it.
  LindbladSolver(const Model& model, const SolverOptions& options, const Layout& state_layout);
  LindbladSolver(const LindbladSolver&) = delete;
  LindbladSolver& operator=(const LindbladSolver&) = delete;

  /// A run with the schedule that it points to.
  struct Plan {
    Trajectory run;
    std::shared_ptr<const Schedule> schedule;
    Workload workload;
    Stepper* stepper;
    /// Of the stepper, and the absolute error that it leaves in the state.
    double cost;
    double noise;
  };

  [[nodiscard]] const Layout& layout() const { return generator_.layout(); }
  /// A back end's own ODE solver has no adjoint: without `for_adjoint` it takes the state to its
  /// end at once, and leaves nothing to do.
  [[nodiscard]] Plan plan(const Shot& shot, double from, double to, bool for_adjoint);

  void forward(std::span<Plan> plans);
  /// `to_costate` is given the index of a plan whose run has reached its end.
  void differentiate(std::span<Plan> plans, const std::function<void(std::size_t)>& to_costate);
  /// The matrix of a plan's evolution, and what it costs to compute.
  [[nodiscard]] MatrixJet transfer(const Plan& plan);
  [[nodiscard]] static double transfer_cost(const Plan& plan);
  /// Whether the state is small enough for `transfer`, and in this process.
  [[nodiscard]] bool has_matrices() const { return !terms_[0].jet.empty(); }

 private:
  [[nodiscard]] bool is_adaptive() const;
  [[nodiscard]] Plan complete_plan(Trajectory run, std::shared_ptr<const Schedule> schedule) const;
  [[nodiscard]] Plan integrate(std::span<const double> pulse, RealJet state, double from,
                               double to);
  [[nodiscard]] static std::vector<Trajectory*> runs_for(const Stepper& stepper,
                                                         std::span<Plan> plans);

  const Model& model_;
  SolverOptions options_;
  Generator generator_;
  std::vector<RealTerm> terms_;
  RealMatrix derivative_norms_;
  double product_cost_ = 0;
  std::unique_ptr<DistributedAction> distributed_;
  std::vector<std::unique_ptr<Stepper>> steppers_;
  /// The grid of the whole duration, which all shots share.
  std::shared_ptr<const Schedule> whole_grid_;
};

}  // namespace qestim::detail
