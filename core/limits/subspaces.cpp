#include "core/limits/subspaces.hpp"

#include <algorithm>
#include <cmath>

#include "core/numerics/linalg.hpp"
#include "core/numerics/products.hpp"
#include "core/numerics/random.hpp"

namespace qestim::detail {
namespace {

/// A column of which less is left, once it is orthogonal to the others, adds nothing.
constexpr double kLeastNewShare = 1e-10;

bool has_only_a_diagonal(const SparseMatrix& matrix) {
  for (Index row = 0; row < matrix.rows(); ++row) {
    for (SparseMatrix::InnerIterator entry(matrix, row); entry; ++entry) {
      if (entry.col() != row && entry.value() != 0.0) return false;
    }
  }
  return true;
}

/// Orthonormal columns that grow one by one, without their zeros.
class SparseBasis {
 public:
  explicit SparseBasis(Index rows) : rows_(rows), starts_{0} {}

  void add_level(Index level) {
    entries_.emplace_back(level, size(), 1);
    starts_.push_back(entries_.size());
  }

  /// Adds what is new in `ket`, if anything, and returns that with the length 1, or else zero.
  Vector add(Vector ket) {
    const double length = ket.norm();
    for (Index step = 0; step < 2 * size(); ++step) {
      const Index column = step % size();
      const auto own =
          std::span(entries_).subspan(starts_[column], starts_[column + 1] - starts_[column]);
      Complex overlap = 0;
      for (const auto& entry : own) overlap += std::conj(entry.value()) * ket[entry.row()];
      for (const auto& entry : own) ket[entry.row()] -= overlap * entry.value();
    }
    const double left = ket.norm();
    if (!(left > kLeastNewShare * length)) return Vector::Zero(rows_);
    ket /= left;
    for (Index row = 0; row < rows_; ++row) {
      if (ket[row] != 0.0) entries_.emplace_back(row, size(), ket[row]);
    }
    starts_.push_back(entries_.size());
    return ket;
  }

  [[nodiscard]] Index size() const { return std::ssize(starts_) - 1; }
  [[nodiscard]] SparseMatrix matrix() const {
    SparseMatrix columns(rows_, size());
    columns.setFromTriplets(entries_.begin(), entries_.end());
    return columns;
  }

 private:
  Index rows_;
  std::vector<Eigen::Triplet<Complex>> entries_;
  std::vector<std::size_t> starts_;
};

Vector adjoint_of_row(const SparseMatrix& matrix, Index row) {
  Vector ket = Vector::Zero(matrix.cols());
  for (SparseMatrix::InnerIterator entry(matrix, row); entry; ++entry) {
    ket[entry.col()] = std::conj(entry.value());
  }
  return ket;
}

}  // namespace

Matrix krylov_basis(const Vector& start, const std::vector<KetMap>& maps, Index most) {
  Matrix basis(start.size(), std::min(most, start.size()));
  basis.col(0) = start.normalized();
  Index count = 1;
  for (Index source = 0; source < count; ++source) {
    for (const KetMap& map : maps) {
      if (count == basis.cols()) return basis;
      Matrix image = map(basis.col(source));
      const double length = image.norm();
      for (int pass = 0; pass < 2; ++pass) {
        image -= times(basis.leftCols(count), adjoint_times(basis.leftCols(count), image));
      }
      if (image.norm() > kLeastNewShare * length) basis.col(count++) = image.normalized();
    }
  }
  return basis.leftCols(count);
}

SparseMatrix eigenspace_below(const SparseMatrix& matrix, double ceiling) {
  SparseBasis basis(matrix.rows());
  if (has_only_a_diagonal(matrix)) {
    for (Index level = 0; level < matrix.rows(); ++level) {
      if (matrix.coeff(level, level).real() <= ceiling) basis.add_level(level);
    }
    return basis.matrix();
  }
  const auto [values, vectors] = hermitian_spectrum(Matrix(matrix));
  for (Index k = 0; k < values.size() && values[k] <= ceiling; ++k) basis.add(vectors.col(k));
  return basis.matrix();
}

Vector lowest_ket(const SparseMatrix& matrix) {
  constexpr Index kMostDense = 256;
  constexpr Index kKrylovLength = 40;
  constexpr int kMostRestarts = 100;
  if (has_only_a_diagonal(matrix)) {
    Index lowest = 0;
    for (Index level = 1; level < matrix.rows(); ++level) {
      if (matrix.coeff(level, level).real() < matrix.coeff(lowest, lowest).real()) lowest = level;
    }
    return Vector::Unit(matrix.rows(), lowest);
  }
  if (matrix.rows() <= kMostDense) return hermitian_spectrum(Matrix(matrix)).vectors.col(0);
  Vector ket(matrix.rows());
  Random random(0);
  for (Complex& entry : ket) entry = random.normal();
  const KetMap map = [&](const Matrix& kets) -> Matrix { return matrix * kets; };
  double least = HUGE_VAL;
  for (int restart = 0; restart < kMostRestarts; ++restart) {
    const Matrix basis = krylov_basis(ket, {map}, kKrylovLength);
    const auto [values, vectors] = hermitian_spectrum(adjoint_times(basis, map(basis)));
    ket = times(basis, vectors.leftCols(1));
    if (least - values[0] <= 1e-15 * values.cwiseAbs().maxCoeff()) break;
    least = values[0];
  }
  return ket;
}

SparseMatrix span_of(const SparseMatrix& kets) {
  const SparseMatrix bras = kets.adjoint();
  SparseBasis basis(kets.rows());
  for (Index k = 0; k < bras.rows(); ++k) basis.add(adjoint_of_row(bras, k));
  return basis.matrix();
}

// Cholesky's factorisation with pivots: P = B B' has orthonormal columns B.
SparseMatrix range_of(const SparseMatrix& projector) {
  if (has_only_a_diagonal(projector)) return eigenspace_below(-projector, -0.5);
  RealVector left(projector.rows());
  for (Index row = 0; row < left.size(); ++row) left[row] = projector.coeff(row, row).real();
  SparseBasis basis(projector.rows());
  for (auto rank = std::lround(left.sum()); rank > 0; --rank) {
    Index pivot = 0;
    left.maxCoeff(&pivot);
    left -= basis.add(adjoint_of_row(projector, pivot)).cwiseAbs2();
  }
  return basis.matrix();
}

}  // namespace qestim::detail
