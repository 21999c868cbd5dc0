#include "core/operators/site_operators.hpp"

#include <cmath>

#include "core/operators/site_sum.hpp"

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

/// On fewer sites a row has few entries, and with fewer levels they are soon built.
bool suits_site_sums(const Space& space) {
  return space.size() >= 4 && dimension_of(space) >= 2048;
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

Operator identity_on(const Space& space) {
  const Index dimension = dimension_of(space);
  if (!suits_site_sums(space)) return identity_operator(dimension);
  return {dimension, SiteSum::identity(dimension)};
}

Operator site_operator(SiteOperator which, const Space& space, std::size_t site) {
  const SparseMatrix own = site_operator(which, space[site].levels);
  const Index dimension = dimension_of(space);
  const Index after = dimension_of({space.begin() + Index(site) + 1, space.end()});
  if (suits_site_sums(space)) return {dimension, SiteSum::on_site(own, after, dimension)};
  const Index before = dimension / (own.rows() * after);
  return kronecker_product(kronecker_product(identity_operator(before), own),
                           identity_operator(after));
}

Operator collective_spin(SiteOperator which, const Space& space) {
  Operator sum(dimension_of(space), dimension_of(space));
  for (std::size_t site = 0; site < space.size(); ++site) {
    if (space[site].kind == Site::Kind::kSpin) sum = sum + site_operator(which, space, site);
  }
  return sum;
}

}  // namespace qestim::detail
