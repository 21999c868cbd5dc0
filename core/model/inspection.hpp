#pragma once

#include "core/model/model.hpp"
#include "core/model/time_features.hpp"

// Measurements of a model's parts, from which its validity is judged.

namespace qestim::detail {

/// The largest absolute entry; 0 for a matrix without any.
[[nodiscard]] double largest_entry(const SparseMatrix& matrix);
/// The largest entry of A - A'.
[[nodiscard]] double hermitian_defect(const Operator& matrix);
/// (A + A') / 2; of a jet, for the value and each derivative.
[[nodiscard]] Operator hermitian_part(const Operator& matrix);
[[nodiscard]] OperatorJet hermitian_part(const OperatorJet& jet);
/// Of a Hermitian matrix.
[[nodiscard]] double least_eigenvalue(const SparseMatrix& matrix);

/// An operator at one time.
struct OperatorSample {
  OperatorJet jet;
  /// The size of the largest term, which sets the rounding error of the sum.
  double scale = 0;
};

[[nodiscard]] OperatorSample sample_operator(const TimedOperator& op, Index dimension,
                                             std::size_t unknowns, double time);

/// How fast things happen in a Lindblad model, in radians per unit of time, from sampled times.
struct ModelPace {
  /// The fastest relative change of any function of time.
  double drive = 0;
  /// A bound on the generator.
  double motion = 0;
};

/// `peaks` has the largest size of each control.
[[nodiscard]] ModelPace pace_of(const Model& model, const std::vector<double>& peaks);
[[nodiscard]] ModelPace pace_between(const Model& model, const std::vector<double>& peaks,
                                     double from, double to, int samples);

/// Whether the unknown of this index moves a jump of the function; and whether it changes the
/// function in any way, which may be empty.
[[nodiscard]] bool moves_an_edge(const TimeFunction& function, std::size_t unknown,
                                 double duration);
[[nodiscard]] bool follows(const TimeFunction& function, std::size_t unknown, double duration);

/// Whether the unknown of this index changes any part of the model, to first order.
[[nodiscard]] bool has_effect(const Model& model, std::size_t unknown);

}  // namespace qestim::detail
