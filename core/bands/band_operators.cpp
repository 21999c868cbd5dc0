#include "core/bands/band_operators.hpp"

#include <algorithm>
#include <set>

namespace qestim::detail {
namespace {

using Diagonal = BandOperators::Diagonal;

SpinBlocks::Place band_place(const Layout& layout, Index level) {
  return layout.blocks ? layout.blocks->place(level) : SpinBlocks::Place{0, level};
}

/// Calls `visit(place of the row, blocks, shift, entry)`.
void for_each_in_row(const SparseMatrix& op, const Layout& layout, Index level, const auto& visit) {
  const SpinBlocks::Place row = band_place(layout, level);
  for (SparseMatrix::InnerIterator it(op, level); it; ++it) {
    const SpinBlocks::Place column = band_place(layout, it.col());
    visit(row, int(column.block - row.block), int(column.row - row.row), it.value());
  }
}

std::vector<Diagonal> diagonals_of(const Operator& op, const Layout& layout,
                                   const BandShape& shape) {
  std::map<std::pair<int, int>, Diagonal> found;
  const auto matrix = op.whole();
  const auto put = [&](SpinBlocks::Place row, int blocks, int shift, Complex entry) {
    Diagonal& diagonal = found.try_emplace({blocks, shift}, Diagonal{blocks, shift}).first->second;
    const auto set = [&](std::vector<double>& part, double number) {
      if (number == 0) return;
      part.resize(shape.rows());
      part[shape.starts[row.block] + row.row] = number;
    };
    set(diagonal.real, entry.real());
    set(diagonal.imaginary, entry.imag());
  };
  for (Index level = 0; level < matrix->rows(); ++level)
    for_each_in_row(*matrix, layout, level, put);
  std::vector<Diagonal> all;
  for (auto& one : found) {
    if (one.second.factors().is_given()) all.push_back(std::move(one.second));
  }
  return all;
}

bool are_same(const std::vector<Diagonal>& some, const std::vector<Diagonal>& others) {
  return std::ranges::equal(some, others, [](const Diagonal& a, const Diagonal& b) {
    return a.blocks == b.blocks && a.shift == b.shift && a.real == b.real &&
           a.imaginary == b.imaginary;
  });
}

void add_two_sided(Complex weight, const std::vector<Diagonal>& left,
                   const std::vector<Diagonal>& right, std::vector<BandTap>& taps) {
  for (const Diagonal& a : left) {
    for (const Diagonal& b : right) {
      if (a.blocks == b.blocks)
        taps.push_back({a.blocks, a.shift, b.shift, weight, a.factors(), b.factors()});
    }
  }
}

/// The shifts that some rows of an operator have, and their entries in the mean.
std::pair<std::set<int>, double> sampled_shifts(const Operator& op, const Layout& layout) {
  constexpr Index kSamples = 37;
  std::set<int> shifts;
  for (Index k = 0; k < kSamples && op.stored(); ++k) {
    const Index level = (op.rows() * k / kSamples + k) % op.rows();
    for_each_in_row(*op.stored(), layout, level,
                    [&](SpinBlocks::Place, int, int shift, Complex) { shifts.insert(shift); });
  }
  return {shifts, op.entries() / double(op.rows())};
}

}  // namespace

BandCount count_bands(const std::vector<Generator::Term>& terms, const Layout& layout) {
  BandCount count;
  for (Index order = 0; order <= layout.unknowns; ++order) {
    std::set<int> one_sided;
    double taps = 0;
    double one_sided_entries = 0;
    for (const Generator::Term& term : terms) {
      for (const Sandwich& part : term.jet[order]) {
        const auto [left, entries] = sampled_shifts(part.left, layout);
        if (left.empty()) continue;
        if (part.right.rows() == 0) {
          one_sided.insert(left.begin(), left.end());
          one_sided_entries += entries;
          count.reach = std::max<Index>({count.reach, -*left.begin(), *left.rbegin()});
          continue;
        }
        const auto [right, others] = sampled_shifts(part.right, layout);
        if (right.empty()) continue;
        const double sides = part.left.stored() == part.right.stored() ? 1 : 2;
        taps += sides * double(left.size() * right.size());
        count.filled += sides * entries * others;
        count.reach = std::max<Index>(
            {count.reach, *left.rbegin() - *right.begin(), *right.rbegin() - *left.begin()});
      }
    }
    (order == 0 ? count.shared : count.others) += taps + 2 * double(one_sided.size());
    count.filled += 2 * std::min(one_sided_entries, double(one_sided.size()));
  }
  return count;
}

bool is_banded(const std::vector<Generator::Term>& terms, const Layout& layout) {
  // Below this the other methods have their matrices, and a row is too short for the lanes.
  constexpr Index kLeastCoordinates = 3001;
  constexpr double kMostTaps = 400;
  if (layout.ket || layout.tiers > 1 || layout.size() < kLeastCoordinates) return false;
  const BandCount count = count_bands(terms, layout);
  const double taps = count.shared + count.others;
  if (layout.blocks) return taps <= kMostTaps;
  return taps <= std::min(kMostTaps, 2 * count.filled) && 8 * count.reach <= layout.dimension;
}

BandShape::BandShape(const Layout& layout) : starts{0} {
  for (Index block = 0; block < (layout.blocks ? layout.blocks->count() : 1); ++block) {
    const Index size = layout.blocks ? layout.blocks->rows(block) : layout.dimension;
    starts.push_back(starts.back() + int(size) + kBandLanes);
  }
}

void BandShape::add_neighbour(Neighbour neighbour) {
  const auto place = std::ranges::lower_bound(neighbours, neighbour);
  if (place == neighbours.end() || *place != neighbour) neighbours.insert(place, neighbour);
  reach = std::max(reach, neighbour.down - neighbour.across);
}

void BandOperators::Diagonal::add(Complex factor, const Diagonal& other) {
  const auto add_part = [](double weight, const std::vector<double>& terms,
                           std::vector<double>& sums) {
    if (weight == 0 || terms.empty()) return;
    sums.resize(terms.size());
    RealVector::Map(sums.data(), std::ssize(sums)) +=
        weight * RealVector::Map(terms.data(), std::ssize(terms));
  };
  add_part(factor.real(), other.real, real);
  add_part(-factor.imag(), other.imaginary, real);
  add_part(factor.real(), other.imaginary, imaginary);
  add_part(factor.imag(), other.real, imaginary);
}

BandFactors BandOperators::Diagonal::factors() const {
  return {real.empty() ? nullptr : real.data(), imaginary.empty() ? nullptr : imaginary.data()};
}

BandOperators::BandOperators(const std::vector<Generator::Term>& terms, const Layout& layout,
                             bool is_transposed, BandShape& shape)
    : orders_(1 + layout.unknowns), terms_(std::ssize(terms)) {
  const auto hold = [&](const Operator& op) {
    Diagonals own = diagonals_of(op, layout, shape);
    if (diagonals_.empty() || !are_same(own, diagonals_.back()))
      diagonals_.push_back(std::move(own));
    return &diagonals_.back();
  };
  for (Index k = 0; k < terms_; ++k) {
    for (Index order = 0; order < orders_; ++order) {
      const Superoperator& map = terms[k].jet[order];
      for (const Sandwich& part : is_transposed ? transposed(map) : map) {
        parts_.push_back({k, order, part.factor, hold(part.left),
                          part.right.rows() == 0 ? nullptr : hold(part.right)});
      }
    }
  }
  for (const std::vector<BandTap>& taps : at(RealVector::Ones(terms_)).taps) {
    for (const BandTap& tap : taps) shape.add_neighbour({tap.blocks, tap.down, tap.across});
  }
}

// The Hermitian part of f A rho B' is (f A rho B' + conj(f) B rho A') / 2.
BandOperators::Sum BandOperators::at(const RealVector& coefficients) const {
  Sum sum;
  sum.taps.resize(orders_);
  for (const Part& part : parts_) {
    const Complex half = coefficients[part.term] * part.factor / 2.0;
    std::vector<BandTap>& taps = sum.taps[part.order];
    if (half == 0.0) continue;
    if (part.right == nullptr) {
      for (const Diagonal& one : *part.left) sum.one_sided[{part.order, one.shift}].add(half, one);
    } else if (part.left == part.right) {
      add_two_sided(2 * half.real(), *part.left, *part.left, taps);
    } else {
      add_two_sided(half, *part.left, *part.right, taps);
      add_two_sided(std::conj(half), *part.right, *part.left, taps);
    }
  }
  for (const auto& [key, diagonal] : sum.one_sided) {
    std::vector<BandTap>& taps = sum.taps[key.first];
    const BandFactors factors = diagonal.factors();
    if (key.second == 0) {
      taps.push_back({0, 0, 0, 1, factors, factors, true});
      continue;
    }
    taps.push_back({0, key.second, 0, 1, factors, {}});
    taps.push_back({0, 0, key.second, 1, {}, factors});
  }
  for (std::vector<BandTap>& taps : sum.taps) {
    std::ranges::stable_sort(
        taps, {}, [](const BandTap& tap) { return std::tuple(tap.blocks, tap.down, tap.across); });
  }
  return sum;
}

}  // namespace qestim::detail
