#include "core/operators/site_sum.hpp"

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <tuple>

namespace qestim::detail {
namespace {

using SiteFactor = SiteSum::Factor;
using SiteProduct = SiteSum::Product;

/// Sparse matrices have indices of 32 bits, which also divide faster.
Index level_in(const SiteFactor& factor, Index row) {
  return std::uint32_t(row) / std::uint32_t(factor.stride) % std::uint32_t(factor.entries.size());
}

/// Products that shift every site alike.
struct SharedDiagonal {
  std::vector<const SiteSum::Terms::value_type*> terms;

  [[nodiscard]] Complex entry(Index row) const {
    Complex sum = 0;
    for (const auto* term : terms) {
      Complex value = term->second;
      for (const SiteFactor& factor : term->first) value *= factor.entries[level_in(factor, row)];
      sum += value;
    }
    return sum;
  }

  [[nodiscard]] Index column(Index row) const {
    Index column = row;
    for (const SiteFactor& factor : terms[0]->first) {
      const Index levels = std::ssize(factor.entries);
      const bool wraps = level_in(factor, row) + factor.shift >= levels;
      column += (factor.shift - (wraps ? levels : 0)) * factor.stride;
    }
    return column;
  }

  /// A row for each choice of levels on the sites that it acts on. The others repeat their entries.
  [[nodiscard]] std::vector<Index> telling_rows() const {
    std::map<Index, Index> sites;
    for (const auto* term : terms) {
      for (const SiteFactor& factor : term->first)
        sites[factor.stride] = std::ssize(factor.entries);
    }
    std::vector<Index> rows{0};
    for (const auto& [stride, levels] : sites) {
      const std::size_t before = rows.size();
      for (Index level = 1; level < levels; ++level) {
        for (std::size_t k = 0; k < before; ++k) rows.push_back(rows[k] + level * stride);
      }
    }
    return rows;
  }
};

/// By the column that they have in row 0.
std::map<Index, SharedDiagonal> shared_diagonals(const SiteSum::Terms& terms) {
  std::map<Index, SharedDiagonal> diagonals;
  for (const auto& term : terms) {
    Index column = 0;
    for (const SiteFactor& factor : term.first) column += factor.shift * factor.stride;
    diagonals[column].terms.push_back(&term);
  }
  return diagonals;
}

/// Takes a power of two and of i out of a factor, which is exact, so that its multiples meet in one
/// term. Returns that number, or zero for a factor that is zero.
Complex take_out_unit(SiteFactor& factor) {
  const auto first = std::ranges::find_if(factor.entries, [](Complex z) { return z != 0.0; });
  if (first == factor.entries.end()) return 0;
  const bool is_imaginary = first->real() == 0;
  const double lead = is_imaginary ? first->imag() : first->real();
  if (!std::isnormal(lead)) return 1;
  const double scale = std::copysign(std::ldexp(1.0, std::ilogb(lead)), lead);
  for (Complex& z : factor.entries) z = (is_imaginary ? Complex(z.imag(), -z.real()) : z) / scale;
  return is_imaginary ? Complex(0, scale) : scale;
}

bool is_identity_factor(const SiteFactor& factor) {
  return factor.shift == 0 &&
         std::ranges::all_of(factor.entries, [](Complex z) { return z == 1.0; });
}

SiteProduct product_of(SiteProduct left, const SiteProduct& right) {
  for (const SiteFactor& factor : right) {
    const auto place = std::ranges::lower_bound(left, factor.stride, {}, &SiteFactor::stride);
    if (place == left.end() || place->stride != factor.stride) {
      left.insert(place, factor);
      continue;
    }
    const Index levels = std::ssize(factor.entries);
    for (Index k = 0; k < levels; ++k) {
      place->entries[k] *= factor.entries[(k + place->shift) % levels];
    }
    place->shift = (place->shift + factor.shift) % levels;
  }
  return left;
}

}  // namespace

bool SiteSum::Factor::operator<(const Factor& other) const {
  if (stride != other.stride || shift != other.shift) {
    return std::tie(stride, shift) < std::tie(other.stride, other.shift);
  }
  return std::ranges::lexicographical_compare(entries, other.entries, [](Complex a, Complex b) {
    return std::pair(a.real(), a.imag()) < std::pair(b.real(), b.imag());
  });
}

void SiteSum::add(Product product, Complex coefficient, Addition addition) {
  for (Factor& factor : product) coefficient *= take_out_unit(factor);
  if (coefficient == 0.0) return;
  std::erase_if(product, is_identity_factor);
  const auto [term, is_new] = terms_.try_emplace(std::move(product), coefficient);
  if (is_new) return;
  term->second = addition ? addition(term->second, coefficient) : term->second + coefficient;
  if (term->second == 0.0) terms_.erase(term);
}

SiteSum SiteSum::on_site(const SparseMatrix& matrix, Index stride, Index dimension) {
  const Index levels = matrix.rows();
  std::map<Index, std::vector<Complex>> by_shift;
  for (Index row = 0; row < levels; ++row) {
    for (SparseMatrix::InnerIterator entry(matrix, row); entry; ++entry) {
      const Index shift = (entry.col() - row + levels) % levels;
      by_shift.try_emplace(shift, levels).first->second[row] = entry.value();
    }
  }
  SiteSum sum(dimension, {});
  for (const auto& [shift, entries] : by_shift) sum.add({{stride, shift, entries}}, 1);
  return sum;
}

bool SiteSum::is_concise() const {
  // Every pair of 22 qubits may have its Z Z.
  constexpr std::size_t kFewTerms = 256;
  constexpr std::size_t kTermsPerEntry = 16;
  return terms_.size() <= kFewTerms + kTermsPerEntry * shared_diagonals(terms_).size();
}

SiteSum::Sizes SiteSum::sizes() const {
  Sizes sizes;
  for (const auto& [first_column, diagonal] : shared_diagonals(terms_)) {
    const std::vector<Index> rows = diagonal.telling_rows();
    double largest = 0;
    double filled = 0;
    for (const Index row : rows) {
      const double size = std::abs(diagonal.entry(row));
      largest = std::max(largest, std::isnan(size) ? HUGE_VAL : size);
      filled += size != 0 ? 1 : 0;
    }
    sizes.entries += filled * double(dimension_) / double(rows.size());
    sizes.largest_entry = std::max(sizes.largest_entry, largest);
    sizes.norm += largest;
  }
  return sizes;
}

Vector SiteSum::diagonal() const {
  const SharedDiagonal main = shared_diagonals(terms_)[0];
  return Vector::NullaryExpr(dimension_, [&](Index row) { return main.entry(row); });
}

SparseMatrix SiteSum::rows(Index first, Index last) const {
  const std::map<Index, SharedDiagonal> diagonals = shared_diagonals(terms_);
  SparseMatrix matrix(last - first, dimension_);
  matrix.reserve((last - first) * std::ssize(diagonals));
  std::vector<std::pair<Index, Complex>> entries;
  for (Index row = first; row < last; ++row) {
    entries.clear();
    for (const auto& [first_column, diagonal] : diagonals) {
      const Complex value = diagonal.entry(row);
      if (value != 0.0) entries.emplace_back(diagonal.column(row), value);
    }
    std::ranges::sort(entries, {}, &std::pair<Index, Complex>::first);
    matrix.startVec(row - first);
    for (const auto& [column, value] : entries) matrix.insertBack(row - first, column) = value;
  }
  matrix.finalize();
  return matrix;
}

SiteSum SiteSum::plus(const SiteSum& other, Addition addition) const {
  SiteSum sum = *this;
  for (const auto& [product, coefficient] : other.terms_) sum.add(product, coefficient, addition);
  return sum;
}

SiteSum SiteSum::times(Complex number) const {
  SiteSum result = *this;
  for (auto& [product, coefficient] : result.terms_) coefficient *= number;
  std::erase_if(result.terms_, [](const auto& term) { return term.second == 0.0; });
  return result;
}

SiteSum SiteSum::times(const SiteSum& other) const {
  SiteSum result(dimension_, {});
  for (const auto& [left, a] : terms_) {
    for (const auto& [right, b] : other.terms_) result.add(product_of(left, right), a * b);
  }
  return result;
}

SiteSum SiteSum::adjoint() const {
  SiteSum result(dimension_, {});
  for (const auto& [product, coefficient] : terms_) {
    Product flipped = product;
    for (Factor& factor : flipped) {
      const Index levels = std::ssize(factor.entries);
      factor.shift = (levels - factor.shift) % levels;
      std::rotate(factor.entries.begin(), factor.entries.begin() + factor.shift,
                  factor.entries.end());
      for (Complex& z : factor.entries) z = std::conj(z);
    }
    result.add(std::move(flipped), std::conj(coefficient));
  }
  return result;
}

}  // namespace qestim::detail
