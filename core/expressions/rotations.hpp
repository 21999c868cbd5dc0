#pragma once

#include "core/expressions/arrays.hpp"
#include "core/numerics/linalg.hpp"

// exp(f G) for a fixed G that is Hermitian, or i times that, is V exp(f lambda) V'. Where a formula
// is read again at each value of f, the eigenvectors are found once, and the exponential is applied
// without being formed.

namespace qestim::detail::formula {

/// The generators met so far, for evaluators that read the same formulas at other values.
class Rotations {
 public:
  /// Whether `apply` takes this exponent, and is better than following each entry of it.
  [[nodiscard]] bool suits(const Array& exponent, const ArrayAlgebra& algebra);
  /// Whether it takes this operand, which it makes dense.
  [[nodiscard]] static bool fits(const Array& exponent, const Array& operand,
                                 const ArrayAlgebra& algebra);
  /// exp(exponent) times `operand`, to first order about the tape's point.
  [[nodiscard]] Array apply(const Array& exponent, const Array& operand, ArrayAlgebra& algebra);

 private:
  /// Of a generator on some levels that it couples with no others.
  struct Part {
    std::vector<Index> levels;
    Spectrum<Matrix> spectrum;
  };
  struct Known {
    std::shared_ptr<const SparseMatrix> generator;
    /// It is this times a Hermitian matrix; 0 if there is no such number.
    Complex phase = 0;
    /// The eigenvalues of the levels that it couples with none.
    RealVector diagonal = {};
    std::vector<Part> parts = {};
    Index largest_part = 1;

    [[nodiscard]] Operator turn(Complex factor, const Operator& operand) const;
  };

  [[nodiscard]] const Known& known(const Operator& generator);

  std::vector<Known> known_;
};

}  // namespace qestim::detail::formula
