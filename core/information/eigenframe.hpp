#pragma once

#include <functional>
#include "core/numerics/products.hpp"

namespace qestim::detail {

/// A state in its own eigenbasis. One frame can serve many states in turn without allocating.
struct Eigenframe {
  /// Rising. Exactly zero where an eigenvalue cannot be told from zero.
  RealVector values;
  /// The absolute error of each eigenvalue.
  RealVector errors;
  /// Orthonormal columns. For a ket they span only the ket and its derivatives.
  Matrix vectors;
  /// The derivatives of the density matrix, in this basis.
  std::vector<Matrix> derivatives;
  /// The error of the derivatives, relative to their norm.
  double blur = 0;

  /// `state` is not packed.
  void assign(const StateJet& state);
  /// Also for a block of one row, which would pass for a ket.
  void assign_density(const StateJet& state);
  /// From rising eigenvalues that LAPACK has found, or its like: sets `errors` and clears the
  /// kernel, which leaves their order.
  void judge_values(double noise);
  /// Drops the part of the kernel that no derivative connects to the support.
  void trim_kernel();

  [[nodiscard]] Index size() const { return values.size(); }
  /// The number of positive eigenvalues, which come last.
  [[nodiscard]] Index rank() const { return (values.array() > 0).count(); }

  /// `original` = V `op` V'. The two may be one object.
  void to_original(const Matrix& op, Matrix& original, Symmetry symmetry = Symmetry::kHermitian);

  /// Given the derivative of a function by rho and its derivatives, written in this basis, writes
  /// its derivative by `state`, which may be a ket.
  void pull_back(const StateJet& in_frame, const StateJet& state, StateJet& gradient);

 private:
  void assign_ket(const StateJet& state);
  void diagonalise(const Matrix& rho, double noise);
  bool diagonalise_graded(const Matrix& rho, double noise);

  Matrix scratch_;
};

/// The frames of the blocks of a packed state that have an eigenvalue which is not zero, or the one
/// frame of any other state.
class Eigenframes {
 public:
  /// With `keeps_faint`, also of those that hold anything at all.
  void assign(const StateJet& state, bool keeps_faint = false);
  /// As a frame's. `in_frame(k)` gives the derivative in frame k.
  void pull_back(const std::function<StateJet(std::size_t)>& in_frame, const StateJet& state,
                 StateJet& gradient);
  /// The same where `write(k, part)` gives it in the basis of the state itself.
  void collect(const std::function<void(std::size_t, StateJet&)>& write, const StateJet& state,
               StateJet& gradient) const;

  [[nodiscard]] Index rank() const;

  std::vector<Eigenframe> all;

 private:
  std::vector<Index> blocks_;
};

/// What its frame has as `blur`.
[[nodiscard]] double blur_of(const StateJet& state);

/// The density matrix and its derivatives, whether `state` is that, a ket or packed.
[[nodiscard]] StateJet as_density(const StateJet& state);

}  // namespace qestim::detail
