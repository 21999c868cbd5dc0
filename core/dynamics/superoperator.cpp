#include "core/dynamics/superoperator.hpp"

#include <algorithm>
#include <limits>
#include <numbers>

namespace qestim::detail {
namespace {

/// Collects one row of a real matrix from contributions in any order.
class RowSum {
 public:
  void add(Index column, double value) {
    if (value != 0) parts_.emplace_back(column, value);
  }

  /// Adds Re(z rho_kl), times the weight that makes the row's own coordinate orthonormal.
  void add_density_entry(Complex z, Index k, Index l, Index d, bool diagonal_row) {
    constexpr double kRootHalf = std::numbers::sqrt2 / 2;
    if (k == l) {
      add(k * d + k, z.real() * (diagonal_row ? 1 : kRootHalf));
      return;
    }
    z *= diagonal_row ? kRootHalf : 0.5;
    const auto [low, high] = std::minmax(k, l);
    add(low * d + high, z.real());
    add(high * d + low, k < l ? -z.imag() : z.imag());
  }

  void append_to(RealSparseMatrix& matrix, Index row) {
    std::ranges::sort(parts_);
    matrix.startVec(row);
    for (auto part = parts_.begin(); part != parts_.end();) {
      const Index column = part->first;
      double sum = 0;
      double size = 0;
      for (; part != parts_.end() && part->first == column; ++part) {
        sum += part->second;
        size += std::abs(part->second);
      }
      // What is left of an exact cancellation would only fill the matrix.
      const bool cancelled = std::abs(sum) < std::numeric_limits<double>::epsilon() * size;
      if (!cancelled) matrix.insertBack(row, column) = sum;
    }
    parts_.clear();
  }

 private:
  std::vector<std::pair<Index, double>> parts_;
};

/// Adds Re(weight * (left rho right')_ij).
void add_output_entry(const Sandwich& term, Complex weight, Index i, Index j, RowSum& sum) {
  const Index d = term.left.rows();
  for (SparseMatrix::InnerIterator x(term.left, i); x; ++x) {
    const Complex z = weight * term.factor * x.value();
    if (term.right.rows() == 0) {
      sum.add_density_entry(z, x.col(), j, d, i == j);
      continue;
    }
    for (SparseMatrix::InnerIterator y(term.right, j); y; ++y) {
      sum.add_density_entry(z * std::conj(y.value()), x.col(), y.col(), d, i == j);
    }
  }
}

void add_density_row(const Sandwich& term, Index row, RowSum& sum) {
  const Index i = row / term.left.rows();
  const Index j = row % term.left.rows();
  const Complex weight = i <= j ? Complex(1) : Complex(0, 1);
  add_output_entry(term, weight, i, j, sum);
  if (i != j) add_output_entry(term, std::conj(weight), j, i, sum);
}

void add_ket_row(const Sandwich& term, Index row, RowSum& sum) {
  const Complex weight = term.factor * (row % 2 == 0 ? Complex(0.5) : Complex(0, -0.5));
  for (SparseMatrix::InnerIterator x(term.left, row / 2); x; ++x) {
    const Complex z = weight * x.value();
    sum.add(2 * x.col(), z.real());
    sum.add(2 * x.col() + 1, -z.imag());
  }
}

}  // namespace

RealSparseMatrix real_rows(const Superoperator& map, const Coordinates& coordinates, Index first,
                           Index last) {
  RealSparseMatrix matrix(last - first, coordinates.size());
  RowSum sum;
  for (Index row = first; row < last; ++row) {
    for (const Sandwich& term : map) {
      (coordinates.ket ? add_ket_row : add_density_row)(term, row, sum);
    }
    sum.append_to(matrix, row - first);
  }
  matrix.finalize();
  return matrix;
}

double norm_bound(const RealSparseMatrix& matrix) {
  constexpr int kRefinements = 8;
  constexpr double kFloor = 1e-3;
  RealSparseMatrix moduli = matrix.cwiseAbs();
  const double largest = moduli.nonZeros() == 0 ? 0 : moduli.coeffs().maxCoeff();
  if (largest == 0) return 0;
  moduli /= largest;
  // Collatz and Wielandt: for any positive v, max (B v)_i / v_i bounds the spectrum of B >= 0.
  RealVector trial = RealVector::Ones(moduli.cols());
  double bound = std::numeric_limits<double>::infinity();
  for (int pass = 0; pass < kRefinements; ++pass) {
    const RealVector image = moduli.transpose() * RealVector(moduli * trial);
    bound = std::min(bound, image.cwiseQuotient(trial).maxCoeff());
    trial = (image / image.maxCoeff()).cwiseMax(kFloor);
  }
  return largest * std::sqrt(bound);
}

double norm_bound(const Superoperator& map, const Coordinates& coordinates) {
  const auto norm = [](const SparseMatrix& op) {
    return op.rows() == 0 ? 1 : norm_bound(RealSparseMatrix(op.cwiseAbs()));
  };
  double sum = 0;
  for (const Sandwich& term : map) {
    sum += std::abs(term.factor) * norm(term.left) * norm(term.right);
  }
  return coordinates.ket ? sum / 2 : sum;
}

double entry_estimate(const Superoperator& map, const Coordinates& coordinates) {
  const auto d = static_cast<double>(coordinates.dimension);
  double sum = 0;
  for (const Sandwich& term : map) {
    const double right = term.right.rows() == 0 ? d : static_cast<double>(term.right.nonZeros());
    sum += 2 * static_cast<double>(term.left.nonZeros()) * (coordinates.ket ? 1 : right);
  }
  const auto size = static_cast<double>(coordinates.size());
  return std::min(sum, size * size);
}

}  // namespace qestim::detail
