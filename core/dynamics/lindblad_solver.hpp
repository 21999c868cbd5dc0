#pragma once

#include <optional>

#include "core/dynamics/ode_solver.hpp"
#include "core/dynamics/propagator.hpp"
#include "core/model/movable.hpp"
#include "core/steppers/exponential_action.hpp"
#include "core/steppers/squaring.hpp"
#include "core/steppers/workload.hpp"

namespace qestim::detail {

/// A Lindblad model in one layout: it plans trajectories and hands each to the cheapest
/// stepper.
class LindbladSolver {
 public:
  /// `model` must outlive it. So must `moved`, whose model that then is.
  LindbladSolver(const Model& model, const SolverOptions& options, const Layout& state_layout,
                 MovedModel* moved = nullptr);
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
    double end = 0;
    /// For the adjoint of a long adaptive run, whose schedule holds only its last steps: the solver
    /// at the start of each earlier part.
    std::vector<OdeSolver> earlier = {};
    /// For a shot with values: its own, and what its run points to.
    std::span<const double> values = {};
    std::span<double> by_values = {};
    std::vector<double> factors = {};
    std::vector<double> by_weights = {};
    std::shared_ptr<const std::vector<Generator::Kick>> kicks = nullptr;
  };

  enum class Purpose { kState, kLeg, kAdjoint };

  [[nodiscard]] const Layout& layout() const { return generator_.layout(); }
  [[nodiscard]] const Generator& generator() const { return generator_; }
  /// Unless it is for the adjoint, an ODE solver takes the state to its end at once, and leaves
  /// nothing to do. A moved model must be at the shot's values, and times count as in the nominal
  /// one.
  [[nodiscard]] Plan plan(const Shot& shot, double from, double to, Purpose purpose);

  void forward(std::span<Plan> plans);
  /// `to_costate` is given the index of a plan whose run has reached its end.
  void differentiate(std::span<Plan> plans, const std::function<void(std::size_t)>& to_costate);
  /// Takes all states from the start to time `to`, and returns the error of each. `by_one_matrix`
  /// forms the dense exponentials, once for all.
  double propagate_alike(std::span<const double> pulse, double to, bool by_one_matrix,
                         std::vector<RealJet>& states);
  /// Whether the state is small enough for whole matrices, and in this process.
  [[nodiscard]] bool has_matrices() const { return !terms_[0].jet.empty(); }
  [[nodiscard]] bool is_adaptive() const;
  /// Whether it can hold the plan of only one shot at a time.
  [[nodiscard]] bool plans_singly() const {
    return !has_matrices() || (is_sampled_ && is_adaptive());
  }

 private:
  /// Finds the edges, and readies the ODE solver.
  void lay_out_time();
  [[nodiscard]] Plan plan_times(const Shot& shot, double from, double to, Purpose purpose);
  void want_weights(Plan& plan) const;
  void pull_back_to_values(const Plan& plan);
  [[nodiscard]] Plan complete_plan(Trajectory run, std::shared_ptr<const Schedule> schedule) const;
  [[nodiscard]] Plan solve(OdeSolver solver, std::span<const double> pulse, Purpose purpose);
  [[nodiscard]] Plan record(OdeSolver solver, std::span<const double> pulse);
  void differentiate_earlier(Plan& plan);
  [[nodiscard]] OdeSolver start(std::span<const double> pulse, std::vector<RealJet> states,
                                double from, double to);
  double apply(const Coefficients& coefficients, std::span<RealJet> states);
  [[nodiscard]] static std::vector<Trajectory*> runs_for(const Stepper& stepper,
                                                         std::span<Plan> plans);

  const Model& model_;
  MovedModel* moved_;
  SolverOptions options_;
  Generator generator_;
  /// Whether each shot samples the functions of time for itself. Otherwise all share a schedule,
  /// and their values enter as factors.
  bool is_sampled_ = false;
  std::vector<RealTerm> terms_;

  double product_cost_ = 0;
  std::unique_ptr<DistributedAction> distributed_;
  std::vector<std::unique_ptr<Stepper>> steppers_;
  /// For the time grid.
  std::shared_ptr<const std::vector<Generator::Kick>> kicks_;
  /// For the ODE solver.
  struct Ode {
    Dynamics dynamics;
    MagnusSteps steps;
    OdeEngine engine;
  };
  std::unique_ptr<Ode> ode_;
  /// The grid of the whole duration, which all shots share.
  std::shared_ptr<const Schedule> whole_grid_;
};

}  // namespace qestim::detail
