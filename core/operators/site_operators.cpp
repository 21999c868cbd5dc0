#include "core/operators/site_operators.hpp"

#include <cmath>

#include <algorithm>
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
  return space.size() >= 4 && dimension_of(space) >= 2048 &&
         std::ranges::all_of(space, [](const Site& site) { return site.blocks == 1; });
}

/// Each block of identical qubits is one spin.
SparseMatrix on_multiplets(SiteOperator which, Index levels, Index blocks) {
  const Index total = SpinBlocks::site_levels(levels - 1, blocks);
  SparseMatrix result(total, total);
  result.reserve(2 * total);
  for (Index first = 0; first < total; first += levels, levels -= 2) {
    const auto put = [&](Index row, Index col, Complex value) {
      if (col >= 0 && col < levels && value != 0.0)
        result.insertBack(first + row, first + col) = value;
    };
    for (Index k = 0; k < levels; ++k) {
      const Band band = band_of(which, double(k), double(levels));
      result.startVec(first + k);
      put(k, k - 1, band.below);
      put(k, k, band.diagonal);
      put(k, k + 1, band_of(which, double(k + 1), double(levels)).above);
    }
  }
  result.finalize();
  return result;
}

}  // namespace

Index dimension_of(const Space& space) {
  Index dimension = 1;
  for (const Site& site : space) dimension *= site.levels;
  return dimension;
}

Site identical_qubits(Index qubits, Index most_blocks) {
  const Index blocks = std::min(most_blocks, SpinBlocks::all_of(qubits));
  return {Site::Kind::kSpin, SpinBlocks::site_levels(qubits, blocks), Site::Top::kGiven, qubits,
          blocks};
}

Space in_blocks(Space space, Index most_blocks) {
  for (Site& site : space) {
    if (site.qubits > 0) site = identical_qubits(site.qubits, most_blocks);
  }
  return space;
}

SharedBlocks symmetry_of(const Space& space) {
  const auto site = std::ranges::find_if(space, [](const Site& own) { return own.qubits > 0; });
  if (site == space.end()) return nullptr;
  return std::make_shared<SpinBlocks>(site->qubits, site->blocks,
                                      dimension_of({space.begin(), site}),
                                      dimension_of({site + 1, space.end()}));
}

Index number_of_site(const Space& space, std::size_t place) {
  Index number = 0;
  for (std::size_t k = 0; k < place; ++k) number += space[k].width();
  return number;
}

std::size_t place_of_number(const Space& space, Index number) {
  std::size_t place = 0;
  while (number >= space[place].width()) number -= space[place++].width();
  return place;
}

Space part_of_space(const Space& space, const std::vector<std::size_t>& numbers) {
  std::vector<Index> counts(space.size());
  for (const std::size_t number : numbers) ++counts[place_of_number(space, Index(number))];
  Space part;
  for (std::size_t k = 0; k < space.size(); ++k) {
    if (counts[k] == 0) continue;
    part.push_back(space[k].qubits > 0 ? identical_qubits(counts[k], space[k].blocks) : space[k]);
  }
  return part;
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
  return on_multiplets(which, levels, 1);
}

Operator identity_on(const Space& space) {
  const Index dimension = dimension_of(space);
  if (!suits_site_sums(space)) return identity_operator(dimension);
  return {dimension, SiteSum::identity(dimension)};
}

Operator site_operator(SiteOperator which, const Space& space, std::size_t site) {
  const SparseMatrix own = on_multiplets(which, space[site].ket_levels(), space[site].blocks);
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
