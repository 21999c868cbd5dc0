#pragma once

#include "core/dynamics/member_history.hpp"
#include "core/robust/robust_figures.hpp"
#include "drivers/tasks/attainable.hpp"
#include "drivers/tasks/evaluate/figures.hpp"

namespace qestim::detail {

/// The quantities of a design over its robust members. The arguments must outlive it.
class RobustEvaluation {
 public:
  /// `povm` serves the classical quantities, and `given_povm` the precision beside quantum ones.
  RobustEvaluation(const EvaluateRequest& request, const Model& model, const SolverOptions& solver,
                   const Design& design, const Detector& povm, const Detector& given_povm);

  /// Whether a quantity is the worst or the mean over the members, and not the nominal one.
  [[nodiscard]] static bool covers(Quantity quantity);

  /// Evaluates the members at the end. Collective.
  void finish(const Team& team);
  [[nodiscard]] Figure of(Quantity quantity, double time);
  /// By the task's own Fisher matrix, or with `given_povm`.
  [[nodiscard]] Attained attained(bool is_given) const;
  void report(Json& entry, TaskOutput& output);

 private:
  /// The columns of a member's row: those of each quantity, two of `Attained`, and the number
  /// of its warnings.
  [[nodiscard]] Index column_of(Quantity quantity) const;
  [[nodiscard]] Index width() const { return std::ssize(names_) + 4 * unknowns() + 1; }
  [[nodiscard]] Index unknowns() const { return std::ssize(request_.unknowns); }
  std::vector<std::string> fill_row(const StateJet& state, std::span<const double> values,
                                    double time, std::span<double> row) const;
  [[nodiscard]] MemberSum<RobustFigures> sum_at(double time, const StatesAt& states_at,
                                                const Team& team) const;

  const EvaluateRequest& request_;
  const Model& model_;
  const SolverOptions& solver_;
  const Design& design_;
  const Detector& povm_;
  const Detector& given_povm_;
  std::vector<Quantity> quantities_;
  std::vector<std::string> names_;
  std::unique_ptr<Propagator> propagator_;
  MemberSum<RobustFigures> final_;
  std::optional<MemberHistory> history_;
  /// The latest time before the end, and the figures then.
  std::pair<double, RealVector> on_the_way_{NAN, {}};
};

}  // namespace qestim::detail
