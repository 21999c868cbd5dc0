#pragma once

#include <optional>

#include "core/dynamics/engine.hpp"
#include "core/dynamics/squaring.hpp"
#include "core/dynamics/workload.hpp"

namespace qestim::detail {

/// A Lindblad model in one kind of coordinates: it plans runs and hands each to the cheapest
/// stepper.
class Evolution {
 public:
  /// `model` must outlive it.
  Evolution(const Model& model, const SolverOptions& options, bool ket);
  Evolution(const Evolution&) = delete;
  Evolution& operator=(const Evolution&) = delete;

  /// A run with the schedule that it points to.
  struct Plan {
    Run run;
    std::shared_ptr<const Schedule> schedule;
    Workload workload;
    Stepper* stepper;
    /// Of the stepper, and the absolute error that it leaves in the state.
    double cost;
    double noise;
  };

  [[nodiscard]] const Coordinates& coordinates() const { return generator_.coordinates(); }
  /// A back end's own ODE solver has no adjoint: without `for_adjoint` it takes the state to its
  /// end at once, and leaves nothing to do.
  [[nodiscard]] Plan plan(const Shot& shot, double from, double to, bool for_adjoint);

  void forward(std::span<Plan> plans);
  /// `turn` is given the index of a plan whose run has reached its end.
  void differentiate(std::span<Plan> plans, const std::function<void(std::size_t)>& turn);
  /// The matrix of a plan's evolution, and what it costs to compute.
  [[nodiscard]] MatrixJet transfer(const Plan& plan);
  [[nodiscard]] static double transfer_cost(const Plan& plan);
  /// Whether the state is small enough for `transfer`, and in this process.
  [[nodiscard]] bool has_matrices() const { return !terms_[0].jet.empty(); }

 private:
  [[nodiscard]] bool is_adaptive() const;
  [[nodiscard]] Plan complete_plan(Run run, std::shared_ptr<const Schedule> schedule) const;
  [[nodiscard]] Plan integrate(Run run, double from, double to);
  [[nodiscard]] static std::vector<Run*> runs_for(const Stepper& stepper, std::span<Plan> plans);

  const Model& model_;
  SolverOptions options_;
  Generator generator_;
  std::vector<RealTerm> terms_;
  RealMatrix derivative_norms_;
  double product_cost_ = 0;
  std::unique_ptr<SharedEngine> shared_engine_;
  std::vector<std::unique_ptr<Stepper>> steppers_;
  /// The grid of the whole duration, which all shots share.
  std::shared_ptr<const Schedule> whole_grid_;
};

/// The evolutions of a model's kets and of its density matrices, each built when first needed.
class Evolutions {
 public:
  Evolutions(const Model& model, const SolverOptions& options)
      : model_(model), options_(options), keeps_purity_(keeps_purity(model)) {}

  [[nodiscard]] bool stays_ket(const StateJet& probe) const {
    return keeps_purity_ && probe.is_ket();
  }

  [[nodiscard]] Evolution& of(bool ket) {
    std::optional<Evolution>& evolution = ket ? of_kets_ : of_densities_;
    return evolution ? *evolution : evolution.emplace(model_, options_, ket);
  }

 private:
  const Model& model_;
  SolverOptions options_;
  bool keeps_purity_;
  std::optional<Evolution> of_kets_;
  std::optional<Evolution> of_densities_;
};

}  // namespace qestim::detail
