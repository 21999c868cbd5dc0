#include "core/bounds/products.hpp"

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

RealParts<false> parts_of(const Matrix& matrix) {
  return {reinterpret_cast<const double*>(matrix.data()), matrix.rows()};
}

RealParts<true> parts_of(const Matrix::AdjointReturnType& adjoint) {
  return {parts_of(adjoint.nestedExpression().nestedExpression()).parts, adjoint.rows()};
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

template <class Left, class Right>
void tuned_product(const Left& a, const Right& b, Matrix& result, Symmetry symmetry) {
  const Index n = a.rows();
  result.resize(n, b.cols());
  if (n == a.cols() && n == b.cols()) {
    if (n == 2) return small_product<2>(parts_of(a), parts_of(b), result);
    if (n == 3) return small_product<3>(parts_of(a), parts_of(b), result);
    if (n == 4) return small_product<4>(parts_of(a), parts_of(b), result);
  }
  if (symmetry == Symmetry::kNone || n < 2 * kLeastPanel) {
    result.noalias() = a * b;
    return;
  }
  const Index panels = std::min(kMostPanels, n / kLeastPanel);
  for (Index k = 0; k < panels; ++k) {
    const Index first = n * k / panels;
    const Index width = n * (k + 1) / panels - first;
    const Index below = n - first - width;
    result.block(first, first, n - first, width).noalias() =
        a.bottomRows(n - first) * b.middleCols(first, width);
    result.block(first, first + width, width, below) =
        result.block(first + width, first, below, width).adjoint();
  }
}

}  // namespace

void multiply(const Matrix& a, const Matrix& b, Matrix& result, Symmetry symmetry) {
  tuned_product(a, b, result, symmetry);
}

void adjoint_times(const Matrix& a, const Matrix& b, Matrix& result, Symmetry symmetry) {
  tuned_product(a.adjoint(), b, result, symmetry);
}

void times_adjoint(const Matrix& a, const Matrix& b, Matrix& result, Symmetry symmetry) {
  tuned_product(a, b.adjoint(), result, symmetry);
}

}  // namespace qestim::detail
