#include "core/expressions/rotations.hpp"

#include <algorithm>

#include "core/expressions/exponential.hpp"
#include "core/numerics/products.hpp"
#include "core/operators/coupled_levels.hpp"

namespace qestim::detail::formula {
namespace {

/// With more levels in all or in a part, the tape would have too many terms to be quicker.
constexpr Index kMostTapedLevels = 16;
constexpr Index kMostTapedPart = 4;
/// Of an operand that is a matrix.
constexpr Index kMostDenseColumns = 512;
/// Generators that change with the values would otherwise pile up.
constexpr std::size_t kMostKnown = 64;

bool are_same_entries(const SparseMatrix& a, const SparseMatrix& b) {
  if (a.rows() != b.rows() || a.nonZeros() != b.nonZeros()) return false;
  for (Index row = 0; row < a.rows(); ++row) {
    SparseMatrix::InnerIterator other(b, row);
    for (SparseMatrix::InnerIterator own(a, row); own; ++own, ++other) {
      if (!other || own.col() != other.col() || own.value() != other.value()) return false;
    }
  }
  return true;
}

}  // namespace

const Rotations::Known& Rotations::known(const Operator& generator) {
  const std::shared_ptr<const SparseMatrix> matrix = generator.whole();
  for (const Known& one : known_) {
    if (are_same_entries(*one.generator, *matrix)) return one;
  }
  Known found{matrix};
  const Operator stored = generator.as_stored();
  for (const Complex phase : {Complex(1, 0), Complex(0, 1)}) {
    const Operator defect = stored + -(phase * phase) * stored.adjoint();
    if (defect.largest_entry() <= 1e-15 * stored.largest_entry()) found.phase = phase;
  }
  if (found.phase != 0.0) {
    found.diagonal = (std::conj(found.phase) * stored.diagonal()).real();
    for (std::vector<Index>& levels : coupled_levels(*matrix)) {
      if (levels.size() == 1) continue;
      const Matrix block = dense_block(*matrix, levels);
      found.largest_part = std::max(found.largest_part, std::ssize(levels));
      found.parts.push_back(
          {std::move(levels), hermitian_spectrum(std::conj(found.phase) * block)});
    }
  }
  if (known_.size() == kMostKnown) known_.clear();
  return known_.emplace_back(std::move(found));
}

Operator Rotations::Known::turn(Complex factor, const Operator& operand) const {
  if (operand.is_zero()) return operand;
  const auto scale_rows = [&](const RealVector& eigenvalues, Matrix& matrix) {
    for (Index row = 0; row < matrix.rows(); ++row) {
      matrix.row(row) *= std::exp(factor * phase * eigenvalues[row]);
    }
  };
  const Matrix given = *operand.whole();
  Matrix result = given;
  if (largest_part < result.rows()) scale_rows(diagonal, result);
  for (const auto& [levels, spectrum] : parts) {
    Matrix rows(levels.size(), given.cols());
    for (Index k = 0; k < rows.rows(); ++k) rows.row(k) = given.row(levels[k]);
    rows = adjoint_times(spectrum.vectors, rows);
    scale_rows(spectrum.values, rows);
    rows = times(spectrum.vectors, rows);
    for (Index k = 0; k < rows.rows(); ++k) result.row(levels[k]) = rows.row(k);
  }
  return SparseMatrix(result.sparseView(0, 0));
}

bool Rotations::suits(const Array& exponent, const ArrayAlgebra& algebra) {
  if (exponent.rows != exponent.cols || exponent.terms.size() != 1) return false;
  const auto& [factor, term] = *exponent.terms.begin();
  const Tape& tape = algebra.numbers().tape();
  if (!term.derivatives.empty() || tape.needs_time(factor)) return false;
  const Known& own = known(term.value);
  return own.phase != 0.0 &&
         (exponent.rows > kMostTapedLevels || own.largest_part > kMostTapedPart);
}

bool Rotations::fits(const Array& exponent, const Array& operand, const ArrayAlgebra& algebra) {
  const auto is_timed = [&](const auto& term) {
    return algebra.numbers().tape().needs_time(term.first);
  };
  return operand.rows == exponent.cols && operand.cols <= kMostDenseColumns &&
         std::ranges::none_of(operand.terms, is_timed);
}

Array Rotations::apply(const Array& exponent, const Array& operand, ArrayAlgebra& algebra) {
  const auto& [factor, term] = *exponent.terms.begin();
  const auto [here, shift] = algebra.numbers().split_at_point({1, {}, factor});
  const Known& own = known(term.value);
  Array result = algebra.numbers().tape().is_local() ? algebra.localised(operand) : operand;
  for (auto& [step, jet] : result.terms) {
    jet.value = own.turn(here.value, jet.value);
    for (Operator& derivative : jet.derivatives) derivative = own.turn(here.value, derivative);
  }
  // Each change of f, by an unknown or by a value, multiplies by 1 + df G.
  const Array generator = ArrayAlgebra::constant(*own.generator);
  for (const Number& change : {Number{0, here.derivatives}, shift}) {
    if (change.is_zero()) continue;
    algebra.add_to(result, algebra.multiply(algebra.scale(change, generator), result));
  }
  return result;
}

}  // namespace qestim::detail::formula
