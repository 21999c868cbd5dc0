#pragma once

#include <optional>

#include "core/generator/schedule_adjoint.hpp"
#include "core/model/movable.hpp"
#include "core/solvers/ode_solver.hpp"
#include "core/solvers/stage.hpp"
#include "core/steppers/squaring.hpp"
#include "core/steppers/stepper_choice.hpp"

namespace qestim::detail {

/// The multiply-adds of a leg, after which a run may pause.
inline constexpr double kLegWork = 4e8;

/// A Lindblad model in one layout: it plans trajectories and hands each to the cheapest
/// stepper.
class LindbladSolver {
 public:
  /// `model` must outlive it. So must `moved`, whose model that then is. With `wait` it
  /// serves `plan_wait`, and without it `plan` and `propagate_alike`.
  LindbladSolver(const Model& model, const SolverOptions& options, const Layout& state_layout,
                 MovedModel* moved = nullptr, std::optional<WaitTerms> wait = std::nullopt);
  LindbladSolver(const LindbladSolver&) = delete;
  LindbladSolver& operator=(const LindbladSolver&) = delete;

  /// A run with the schedule that it points to.
  struct Plan {
    Trajectory run;
    std::shared_ptr<const Schedule> schedule;
    StepperChoice::Choice choice;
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
    /// For a wait: its ends, and after `differentiate` what f owes to them.
    std::optional<TimeSpan> ends = std::nullopt;
    TimeSlopes by_times = {};
  };

  enum class Purpose { kState, kLeg, kAdjoint };

  [[nodiscard]] const Layout& layout() const { return generator_.layout(); }
  [[nodiscard]] const Generator& generator() const { return generator_; }
  /// Unless it is for the adjoint, an ODE solver takes the state to its end at once, and leaves
  /// nothing to do. A moved model must be at the shot's values, and times count as in the nominal
  /// one.
  [[nodiscard]] Plan plan(const Shot& shot, double from, double to, Purpose purpose);
  /// The same from any state, in the times of the model as it stands. The shot's probe is not used.
  [[nodiscard]] Plan plan_wait(RealJet state, const Shot& shot, Wait wait, Purpose purpose);
  /// For waits: a bound on the norm of the generator.
  [[nodiscard]] double rate_at(double time, std::span<const double> pulse, Index segment);

  void forward(std::span<Plan> plans);
  /// `to_costate` is given the index of a plan whose run has reached its end.
  void differentiate(std::span<Plan> plans, const std::function<void(std::size_t)>& to_costate);
  /// Takes all states from the start to time `to`, and returns the error of each. `by_one_matrix`
  /// forms the dense exponentials, once for all.
  double propagate_alike(std::span<const double> pulse, double to, bool by_one_matrix,
                         std::vector<RealJet>& states);
  /// Whether the state is small enough for whole matrices, and in this process.
  [[nodiscard]] bool has_matrices() const { return steppers_.has_matrices(); }
  [[nodiscard]] bool is_adaptive() const;
  /// Whether it can hold the plan of only one shot at a time.
  [[nodiscard]] bool plans_singly() const {
    return !has_matrices() || (is_sampled_ && is_adaptive());
  }

 private:
  /// Finds the edges, and readies the ODE solver.
  void lay_out_time();
  /// For waits: does that once for each set of values.
  void follow_values();
  [[nodiscard]] Plan plan_steps(OdeSolver solver, std::span<const double> pulse, Purpose purpose);
  [[nodiscard]] Plan plan_times(const Shot& shot, double from, double to, Purpose purpose);
  void want_weights(Plan& plan) const;
  void pull_back_to_values(Plan& plan);
  [[nodiscard]] Plan complete_plan(Trajectory run, std::shared_ptr<const Schedule> schedule) const;
  [[nodiscard]] Plan solve(OdeSolver solver, std::span<const double> pulse, Purpose purpose);
  [[nodiscard]] Plan record(OdeSolver solver, std::span<const double> pulse);
  void differentiate_earlier(Plan& plan);
  [[nodiscard]] bool takes_steps(Purpose purpose) const {
    return purpose == Purpose::kAdjoint ? is_adaptive() : ode_ != nullptr;
  }
  [[nodiscard]] OdeSolver start(std::span<const double> pulse, RealJet state, double from,
                                double to);
  [[nodiscard]] OdeSolver start(std::span<const double> pulse, std::vector<RealJet> states,
                                double from, double to);
  double apply(const Coefficients& coefficients, std::span<RealJet> states);
  [[nodiscard]] static std::vector<Trajectory*> runs_for(const Stepper& stepper,
                                                         std::span<Plan> plans);

  const Model& model_;
  MovedModel* moved_;
  SolverOptions options_;
  std::optional<WaitTerms> wait_;
  Generator generator_;
  StepperChoice steppers_;
  /// Whether each shot samples the functions of time for itself. Otherwise all share a schedule,
  /// and their values enter as factors.
  bool is_sampled_ = false;
  /// For waits: the move of the model that the times were laid out for.
  std::optional<std::size_t> laid_out_for_;
  /// For the time grid.
  std::shared_ptr<const std::vector<Generator::Kick>> kicks_;
  /// For the ODE solver.
  struct Ode {
    Dynamics dynamics;
    MagnusSteps steps;
    OdeEngine engine;
  };
  std::unique_ptr<Ode> ode_;
  /// What `apply` has skipped since that was last asked.
  double skipped_ = 0;
  /// The grid of the whole duration, which all shots share.
  std::shared_ptr<const Schedule> whole_grid_;
  /// That of the last wait, likewise.
  Wait last_wait_{};
  std::shared_ptr<const Schedule> wait_grid_;
};

}  // namespace qestim::detail
