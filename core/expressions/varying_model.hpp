#pragma once

#include <optional>

#include "core/expressions/arrays.hpp"

namespace qestim::detail {

/// A model's parts from an evaluator whose variables are the unknowns: each is sum_k f_k(x, t) A_k.
struct ModelFormulas {
  struct Jump {
    formula::Array op;
    formula::Number rate;
  };

  formula::Array hamiltonian;
  std::vector<formula::Array> controls;
  std::vector<Jump> decay;
  /// Each is one operator, or several on top of each other.
  std::vector<formula::Array> kraus;
  /// A normalised ket or a density matrix; empty where the probe is fixed.
  std::optional<formula::Array> probe;
};

/// A model that moves to other values of its unknowns by running a few scalar functions.
/// It does not judge whether it is valid there, only whether that is beyond doubt.
class VaryingModel {
 public:
  /// `frame` gives everything but the operators, and the probe if that is fixed.
  VaryingModel(Model frame, const ModelFormulas& formulas, formula::ArrayAlgebra& algebra);
  VaryingModel(const VaryingModel&) = delete;
  VaryingModel& operator=(const VaryingModel&) = delete;

  void move_to(std::span<const double> point);
  /// Whether anything that was computed since the last move may be invalid.
  [[nodiscard]] bool is_doubtful() const { return doubtful_; }

  /// Its probe and its factors follow the point. It lists no Kraus operators.
  [[nodiscard]] const Model& model() const { return model_; }
  [[nodiscard]] bool probe_varies() const { return probe_.has_value(); }
  /// Whether a factor contains t as well.
  [[nodiscard]] bool needs_time() const { return needs_time_; }
  /// Each Kraus operator at the point, followed by its derivatives.
  [[nodiscard]] const std::vector<std::vector<Matrix>>& kraus() const { return kraus_values_; }

 private:
  /// A share of one entry of an array: a coefficient times one output of a routine.
  struct Part {
    Index row;
    Index col;
    std::size_t output;
    Complex coefficient;
  };
  using Parts = std::vector<Part>;
  using Outputs = std::vector<formula::Tape::Step>;

  [[nodiscard]] static Parts parts_of(const formula::Array& array, formula::NumberAlgebra& numbers,
                                      Outputs& outputs);
  [[nodiscard]] TimeFunction factor(const formula::Tape& tape, formula::Tape::Step step,
                                    Outputs& outputs);
  [[nodiscard]] TimedOperator follow(const formula::Array& array, const formula::Tape& tape,
                                     Outputs& outputs);
  [[nodiscard]] TimedOperator follow_hermitian(const formula::Array& array,
                                               formula::ArrayAlgebra& algebra, Outputs& outputs);
  void add_decay(const ModelFormulas::Jump& jump, formula::NumberAlgebra& numbers,
                 Outputs& outputs);

  void run(formula::Routine& routine, double time);
  void run_dynamics(double time);
  [[nodiscard]] bool vanishes(const Parts& defect) const;
  void fill_probe();
  [[nodiscard]] bool probe_is_state();
  void fill_kraus();
  [[nodiscard]] bool kraus_keeps_trace();

  Model model_;
  formula::SharedPoint point_;
  bool doubtful_ = false;

  /// The factors of the probe and of the Kraus operators.
  formula::Routine statics_;
  std::optional<Parts> probe_;
  /// The rows of all Kraus operators are counted through.
  Parts kraus_;
  std::vector<std::vector<Matrix>> kraus_values_;

  formula::Routine dynamics_;
  bool needs_time_ = false;
  /// When `dynamics_` last ran, at this point.
  double time_ = NAN;
  /// H - H' for each operator that must be Hermitian.
  std::vector<Parts> defects_;
  /// Their outputs, and whether each contains t, which allows it to be negative.
  std::vector<std::pair<std::size_t, bool>> rates_;

  Matrix scratch_;
  Matrix product_;
};

}  // namespace qestim::detail
