#include "core/design/isometry.hpp"

#include <algorithm>
#include <cmath>
#include <limits>

#include "core/numerics/products.hpp"

namespace qestim::detail {
namespace {

constexpr double kUnitRoundoff = std::numeric_limits<double>::epsilon();

/// Removes from column `k` its parts along the earlier columns, and returns them. One pass of
/// Gram-Schmidt loses orthogonality on nearly dependent columns; two do not.
Vector remove_earlier_columns(Matrix& q, Index k) {
  Vector removed = Vector::Zero(k);
  for (int pass = 0; pass < 2 && k > 0; ++pass) {
    const Vector overlaps = q.leftCols(k).adjoint() * q.col(k);
    q.col(k) -= q.leftCols(k) * overlaps;
    removed += overlaps;
  }
  return removed;
}

/// Puts the basis vector that the earlier columns cover least in the place of a dependent column.
void replace_dependent_column(Matrix& q, Index k) {
  Index least_covered = 0;
  q.leftCols(k).rowwise().squaredNorm().minCoeff(&least_covered);
  q.col(k) = Vector::Unit(q.rows(), least_covered);
  remove_earlier_columns(q, k);
  q.col(k).normalize();
}

}  // namespace

IsometryFactors orthonormalise(Matrix tall) {
  Matrix r = Matrix::Zero(tall.cols(), tall.cols());
  for (Index k = 0; k < tall.cols(); ++k) {
    const double length = tall.col(k).norm();
    r.col(k).head(k) = remove_earlier_columns(tall, k);
    double left = tall.col(k).norm();
    if (!(left > 64 * kUnitRoundoff * length)) {
      replace_dependent_column(tall, k);
      left = 1;
    } else if (std::abs(left - 1) > 4 * kUnitRoundoff) {
      tall.col(k) /= left;
    }
    r(k, k) = left;
  }
  return {std::move(tall), std::move(r)};
}

Matrix pull_back_isometry(const IsometryFactors& factors, const Matrix& by_q) {
  const auto& [q, r] = factors;
  // dQ = (1 - QQ') dA / R + Q W, with W the anti-Hermitian matrix that shares the lower triangle
  // of Q' dA / R.
  Matrix overlaps = adjoint_times(q, by_q);
  for (Index k = 0; k < q.cols(); ++k) {
    overlaps(k, k) = overlaps(k, k).real();
    for (Index j = 0; j < k; ++j) overlaps(k, j) = std::conj(overlaps(j, k));
  }
  Matrix by_a = by_q - times(q, overlaps);
  for (Index k = q.cols() - 1; k >= 0; --k) {
    const Index later = q.cols() - 1 - k;
    if (later > 0) by_a.col(k) -= by_a.rightCols(later) * r.row(k).tail(later).adjoint();
    by_a.col(k) /= r(k, k).real();
  }
  return by_a;
}

Matrix unpack_complex(std::span<const double> numbers, Index rows, Index columns) {
  Matrix matrix(rows, columns);
  std::ranges::copy(numbers, reinterpret_cast<double*>(matrix.data()));
  return matrix;
}

void pack_complex(const Matrix& matrix, std::span<double> numbers) {
  std::copy_n(reinterpret_cast<const double*>(matrix.data()), numbers.size(), numbers.begin());
}

}  // namespace qestim::detail
