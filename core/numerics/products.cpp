#include "core/numerics/products.hpp"

namespace qestim::detail {
namespace {

/// Narrower panels would lose more in BLAS than they save.
constexpr Index kLeastPanel = 16;
constexpr Index kMostPanels = 8;

/// A small square matrix or its adjoint, as plain real numbers. Copies of complex numbers go
/// through the stack, which would cost more than the arithmetic.
template <bool kAdjoint>
struct RealParts {
  const double* parts;
  Index size;

  [[nodiscard]] const double* at(Index i, Index j) const {
    return parts + 2 * (kAdjoint ? j + i * size : i + j * size);
  }
  [[nodiscard]] double real(Index i, Index j) const { return at(i, j)[0]; }
  [[nodiscard]] double imag(Index i, Index j) const {
    return kAdjoint ? -at(i, j)[1] : at(i, j)[1];
  }
};

template <bool kAdjoint>
RealParts<kAdjoint> parts_of(const Matrix& matrix) {
  return {reinterpret_cast<const double*>(matrix.data()), matrix.rows()};
}

/// Which factor of a product stands for its adjoint.
enum class Adjoint { kNeither, kLeft, kRight };

/// Eigen's product, for all callers alike.
template <Adjoint kAdjoint, class Dense>
void store_product(const Eigen::Ref<const Dense>& a, const Eigen::Ref<const Dense>& b,
                   Eigen::Ref<Dense> result) {
  if constexpr (kAdjoint == Adjoint::kNeither) result.noalias() = a * b;
  if constexpr (kAdjoint == Adjoint::kLeft) result.noalias() = a.adjoint() * b;
  if constexpr (kAdjoint == Adjoint::kRight) result.noalias() = a * b.adjoint();
}

template <Adjoint kAdjoint, class Dense>
Dense new_product(const Eigen::Ref<const Dense>& a, const Eigen::Ref<const Dense>& b) {
  Dense result(kAdjoint == Adjoint::kLeft ? a.cols() : a.rows(),
               kAdjoint == Adjoint::kRight ? b.rows() : b.cols());
  store_product<kAdjoint, Dense>(a, b, result);
  return result;
}

template <int kSize, class Left, class Right>
void small_product(Left a, Right b, Matrix& result) {
  auto* parts = reinterpret_cast<double*>(result.data());
  for (Index j = 0; j < kSize; ++j) {
    for (Index i = 0; i < kSize; ++i) {
      double real = 0;
      double imag = 0;
#pragma GCC unroll 4
      for (Index k = 0; k < kSize; ++k) {
        real += a.real(i, k) * b.real(k, j) - a.imag(i, k) * b.imag(k, j);
        imag += a.real(i, k) * b.imag(k, j) + a.imag(i, k) * b.real(k, j);
      }
      *parts++ = real;
      *parts++ = imag;
    }
  }
}

template <Adjoint kAdjoint>
void tuned_product(const Matrix& a, const Matrix& b, Matrix& result, Symmetry symmetry) {
  constexpr bool kLeft = kAdjoint == Adjoint::kLeft;
  constexpr bool kRight = kAdjoint == Adjoint::kRight;
  const Index n = kLeft ? a.cols() : a.rows();
  result.resize(n, kRight ? b.rows() : b.cols());
  if (a.rows() == a.cols() && b.rows() == b.cols()) {
    if (n == 2) return small_product<2>(parts_of<kLeft>(a), parts_of<kRight>(b), result);
    if (n == 3) return small_product<3>(parts_of<kLeft>(a), parts_of<kRight>(b), result);
    if (n == 4) return small_product<4>(parts_of<kLeft>(a), parts_of<kRight>(b), result);
  }
  if (symmetry == Symmetry::kNone || n < 2 * kLeastPanel) {
    return store_product<kAdjoint, Matrix>(a, b, result);
  }
  const Index panels = std::min(kMostPanels, n / kLeastPanel);
  for (Index k = 0; k < panels; ++k) {
    const Index first = n * k / panels;
    const Index width = n * (k + 1) / panels - first;
    const Index below = n - first - width;
    store_product<kAdjoint, Matrix>(
        kLeft ? a.block(0, first, a.rows(), n - first) : a.block(first, 0, n - first, a.cols()),
        kRight ? b.block(first, 0, width, b.cols()) : b.block(0, first, b.rows(), width),
        result.block(first, first, n - first, width));
    result.block(first, first + width, width, below) =
        result.block(first + width, first, below, width).adjoint();
  }
}

}  // namespace

Matrix times(const MatrixView& a, const MatrixView& b) {
  return new_product<Adjoint::kNeither, Matrix>(a, b);
}

RealMatrix times(const RealMatrixView& a, const RealMatrixView& b) {
  return new_product<Adjoint::kNeither, RealMatrix>(a, b);
}

Matrix adjoint_times(const MatrixView& a, const MatrixView& b) {
  return new_product<Adjoint::kLeft, Matrix>(a, b);
}

RealMatrix adjoint_times(const RealMatrixView& a, const RealMatrixView& b) {
  return new_product<Adjoint::kLeft, RealMatrix>(a, b);
}

Matrix times_adjoint(const MatrixView& a, const MatrixView& b) {
  return new_product<Adjoint::kRight, Matrix>(a, b);
}

RealMatrix times_adjoint(const RealMatrixView& a, const RealMatrixView& b) {
  return new_product<Adjoint::kRight, RealMatrix>(a, b);
}

void times(const Matrix& a, const Matrix& b, Matrix& result, Symmetry symmetry) {
  tuned_product<Adjoint::kNeither>(a, b, result, symmetry);
}

void adjoint_times(const Matrix& a, const Matrix& b, Matrix& result, Symmetry symmetry) {
  tuned_product<Adjoint::kLeft>(a, b, result, symmetry);
}

void times_adjoint(const Matrix& a, const Matrix& b, Matrix& result, Symmetry symmetry) {
  tuned_product<Adjoint::kRight>(a, b, result, symmetry);
}

}  // namespace qestim::detail
