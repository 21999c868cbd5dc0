#include "core/operators/site_operators.hpp"

#include <cmath>

namespace qestim::detail {
namespace {

/// The entries (k - 1, k), (k, k) and (k, k - 1) of a site operator.
struct Band {
  Complex above;
  Complex diagonal;
  Complex below;
};

Band band_of(SiteOperator which, double k, double levels) {
  const double ladder = std::sqrt(k * (levels - k));
  switch (which) {
    case SiteOperator::kJx:
      return {ladder / 2, 0, ladder / 2};
    case SiteOperator::kJy:
      return {Complex(0, -ladder / 2), 0, Complex(0, ladder / 2)};
    case SiteOperator::kJz:
      return {0, (levels - 1) / 2 - k, 0};
    case SiteOperator::kJp:
      return {ladder, 0, 0};
    case SiteOperator::kJm:
      return {0, 0, ladder};
    case SiteOperator::kAnnihilation:
      return {std::sqrt(k), 0, 0};
    case SiteOperator::kNumber:
      break;
  }
  return {0, k, 0};
}

}  // namespace

Index dimension_of(const Space& space) {
  Index dimension = 1;
  for (const Site& site : space) dimension *= site.levels;
  return dimension;
}

SparseMatrix identity_operator(Index dimension) {
  SparseMatrix identity(dimension, dimension);
  identity.setIdentity();
  return identity;
}

SparseMatrix kronecker_product(const SparseMatrix& left, const SparseMatrix& right) {
  SparseMatrix product(left.rows() * right.rows(), left.cols() * right.cols());
  product.reserve(left.nonZeros() * right.nonZeros());
  for (Index row = 0; row < product.rows(); ++row) {
    product.startVec(row);
    for (SparseMatrix::InnerIterator a(left, row / right.rows()); a; ++a) {
      for (SparseMatrix::InnerIterator b(right, row % right.rows()); b; ++b) {
        product.insertBack(row, a.col() * right.cols() + b.col()) = a.value() * b.value();
      }
    }
  }
  product.finalize();
  return product;
}

SparseMatrix site_operator(SiteOperator which, Index levels) {
  SparseMatrix result(levels, levels);
  result.reserve(2 * levels);
  const auto put = [&](Index row, Index col, Complex value) {
    if (col >= 0 && col < levels && value != 0.0) result.insertBack(row, col) = value;
  };
  for (Index k = 0; k < levels; ++k) {
    const Band band = band_of(which, double(k), double(levels));
    result.startVec(k);
    put(k, k - 1, band.below);
    put(k, k, band.diagonal);
    put(k, k + 1, band_of(which, double(k + 1), double(levels)).above);
  }
  result.finalize();
  return result;
}

SparseMatrix site_operator(SiteOperator which, const Space& space, std::size_t site) {
  Index before = 1;
  for (std::size_t k = 0; k < site; ++k) before *= space[k].levels;
  const Index levels = space[site].levels;
  const Index after = dimension_of(space) / (before * levels);
  return kronecker_product(
      kronecker_product(identity_operator(before), site_operator(which, levels)),
      identity_operator(after));
}

SparseMatrix collective_spin(SiteOperator which, const Space& space) {
  SparseMatrix sum(dimension_of(space), dimension_of(space));
  for (std::size_t site = 0; site < space.size(); ++site) {
    if (space[site].kind == Site::Kind::kSpin) sum += site_operator(which, space, site);
  }
  sum.prune([](Index, Index, const Complex& value) { return value != 0.0; });
  return sum;
}

}  // namespace qestim::detail
