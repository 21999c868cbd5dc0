#include "core/expressions/arrays.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <limits>

#include "core/operators/site_operators.hpp"

namespace qestim::detail::formula {
namespace {

constexpr std::size_t kMostTerms = 20'000;
/// Beyond this many pairs of terms, a product has fewer terms when taken entry by entry.
constexpr std::size_t kMostTermPairs = 32;
/// Up to these sizes, movable values are followed entry by entry through a product and a norm.
constexpr Index kMostFollowedSide = 4;
constexpr Index kMostFollowedRows = 256;
constexpr double kMostIndices = std::numeric_limits<SparseMatrix::StorageIndex>::max();

void require_finite(const Operator& matrix) {
  if (!matrix.is_finite()) throw Fault("a value is not finite");
}

/// Returns whether anything is left.
bool drop_zeros(OperatorJet& jet) {
  require_finite(jet.value);
  std::ranges::for_each(jet.derivatives, require_finite);
  if (std::ranges::all_of(jet.derivatives, &Operator::is_zero)) jet.derivatives.clear();
  return !jet.value.is_zero() || !jet.derivatives.empty();
}

void add_slopes(Operator& sum, const Operator& term) { sum = sum.plus(term, sum_of_slopes); }

/// The product rule, for anything with a `value` and perhaps `derivatives`.
template <class Left, class Product>
OperatorJet product_jet(const Left& a, const OperatorJet& b, const Product& product) {
  OperatorJet result{product(a.value, b.value), {}};
  result.derivatives.resize(std::max(a.derivatives.size(), b.derivatives.size()));
  for (std::size_t k = 0; k < result.derivatives.size(); ++k) {
    Operator& derivative = result.derivatives[k];
    derivative = {result.value.rows(), result.value.cols()};
    if (!a.derivatives.empty()) derivative = product(a.derivatives[k], b.value);
    if (!b.derivatives.empty()) add_slopes(derivative, product(a.value, b.derivatives[k]));
  }
  return result;
}

using CellMap = std::map<std::pair<Index, Index>, Number>;

std::vector<Cell> listed(const CellMap& cells) {
  std::vector<Cell> result;
  for (const auto& [at, number] : cells) result.push_back({at.first, at.second, number});
  return result;
}

CellMap coefficients_of(const SparseJet& term) {
  CellMap cells;
  for (Index row = 0; row < term.value.rows(); ++row) {
    for (SparseMatrix::InnerIterator it(term.value, row); it; ++it) {
      cells[{row, it.col()}].value = it.value();
    }
    for (std::size_t k = 0; k < term.derivatives.size(); ++k) {
      for (SparseMatrix::InnerIterator it(term.derivatives[k], row); it; ++it) {
        std::vector<Complex>& derivatives = cells[{row, it.col()}].derivatives;
        derivatives.resize(term.derivatives.size());
        derivatives[k] = it.value();
      }
    }
  }
  return cells;
}

/// The entries of a constant ket, one at a time: as cells they would take ten times its memory.
void for_each_row(const OperatorJet& ket, const auto& visit) {
  const auto entry = [](const Operator& column, Index row) {
    return column.stored() ? column.stored()->coeff(row, 0) : Complex(0);
  };
  Number number{0, std::vector<Complex>(ket.derivatives.size())};
  for (Index row = 0; row < ket.value.rows(); ++row) {
    number.value = entry(ket.value, row);
    for (std::size_t k = 0; k < ket.derivatives.size(); ++k) {
      number.derivatives[k] = entry(ket.derivatives[k], row);
    }
    visit(number);
  }
}

void add_square(double unit, const Number& entry, Number& sum) {
  sum.value += std::norm(unit * entry.value);
  sum.derivatives.resize(std::max(sum.derivatives.size(), entry.derivatives.size()));
  for (std::size_t k = 0; k < entry.derivatives.size(); ++k) {
    const Complex half = std::conj(unit * entry.value) * (unit * entry.derivatives[k]);
    sum.derivatives[k] = sum_of_slopes(sum.derivatives[k], sum_of_slopes(half, std::conj(half)));
  }
}

}  // namespace

Index Array::entries() const {
  Index count = 0;
  for (const auto& [factor, term] : terms) {
    Index fullest = term.value.held_entries();
    for (const Operator& d : term.derivatives) fullest = std::max(fullest, d.held_entries());
    count += fullest;
  }
  return count;
}

std::string Array::shape() const {
  if (cols == 1) return fmt::format("a vector of {} entries", rows);
  return fmt::format("a {} x {} matrix", rows, cols);
}

void ArrayAlgebra::require_memory(double entries) const {
  // An entry and its index, held three times while a result is built.
  const double bytes = 60 * entries * double(numbers_.unknowns() + 1);
  if (bytes <= memory_bytes_ && entries <= kMostIndices) return;
  throw Fault(fmt::format("an operator of {:.3g} entries does not fit into memory", entries));
}

void ArrayAlgebra::require_room_to_build(const Array& a) const {
  double entries = 0;
  for (const auto& [factor, term] : a.terms) {
    double fullest = term.value.site_sum() ? term.value.entries() : 0;
    for (const Operator& d : term.derivatives) {
      if (d.site_sum()) fullest = std::max(fullest, d.entries());
    }
    entries += fullest;
  }
  require_memory(entries);
}

void ArrayAlgebra::add_term(Array& sum, Tape::Step factor, const OperatorJet& term) const {
  const auto [place, is_new] = sum.terms.try_emplace(factor, term);
  OperatorJet& total = place->second;
  if (!is_new) {
    total.value = total.value + term.value;
    for (std::size_t k = 0; k < term.derivatives.size(); ++k) {
      if (k == total.derivatives.size()) total.derivatives.emplace_back(sum.rows, sum.cols);
      add_slopes(total.derivatives[k], term.derivatives[k]);
    }
  }
  if (!drop_zeros(total)) sum.terms.erase(place);
  if (sum.terms.size() > kMostTerms) {
    throw Fault(fmt::format("more than {} different functions of t", kMostTerms));
  }
  // Even an empty matrix holds an index per row, which is a tenth of an entry.
  require_memory(double(sum.terms.size()) * double(sum.rows) / 10);
}

Array ArrayAlgebra::constant(Operator matrix) {
  Array result{matrix.rows(), matrix.cols()};
  require_finite(matrix);
  if (!matrix.is_zero()) result.terms[Tape::kNone].value = std::move(matrix);
  return result;
}

Array ArrayAlgebra::from_cells(Index rows, Index cols, const std::vector<Cell>& cells) const {
  using Triplets = std::vector<Eigen::Triplet<Complex, Index>>;
  std::map<Tape::Step, std::vector<Triplets>> groups;
  for (const auto& [row, col, number] : cells) {
    if (number.is_zero()) continue;
    std::vector<Triplets>& group = groups[number.factor];
    group.resize(std::max(group.size(), number.derivatives.size() + 1));
    group[0].emplace_back(row, col, number.value);
    for (std::size_t k = 0; k < number.derivatives.size(); ++k) {
      group[k + 1].emplace_back(row, col, number.derivatives[k]);
    }
  }
  Array result{rows, cols};
  for (const auto& [factor, group] : groups) {
    OperatorJet term({}, std::vector<Operator>(group.size() - 1));
    for (std::size_t k = 0; k < group.size(); ++k) {
      SparseMatrix matrix(rows, cols);
      matrix.setFromTriplets(group[k].begin(), group[k].end());
      (k == 0 ? term.value : term.derivatives[k - 1]) = Operator(matrix.markAsRValue());
    }
    add_term(result, factor, term);
  }
  return result;
}

std::vector<Cell> ArrayAlgebra::cells_of(const Array& a) {
  require_room_to_build(a);
  CellMap cells;
  for (const auto& [factor, term] : a.terms) {
    for (auto& [at, number] : coefficients_of(term.whole())) {
      number.factor = factor;
      cells[at] = numbers_.add(cells[at], number);
    }
  }
  return listed(cells);
}

void ArrayAlgebra::add_to(Array& sum, const Array& a) const {
  if (sum.rows != a.rows || sum.cols != a.cols) {
    throw Fault(fmt::format("cannot add {} to {}", a.shape(), sum.shape()));
  }
  for (const auto& [factor, term] : a.terms) add_term(sum, factor, term);
}

Array ArrayAlgebra::scale(const Number& number, const Array& a) {
  const auto product = [](Complex z, const Operator& matrix) { return z * matrix; };
  Array result{a.rows, a.cols};
  for (const auto& [factor, term] : a.terms) {
    add_term(result, numbers_.multiply_factors(number.factor, factor),
             product_jet(number, term, product));
  }
  return result;
}

template <class Product>
Array ArrayAlgebra::multiply_out(Array result, const Array& a, const Array& b,
                                 const Product& product) {
  for (const auto& [a_factor, a_term] : a.terms) {
    for (const auto& [b_factor, b_term] : b.terms) {
      if (numbers_.tape().shifts_in(a_factor) + numbers_.tape().shifts_in(b_factor) > 1) continue;
      add_term(result, numbers_.multiply_factors(a_factor, b_factor),
               product_jet(a_term, b_term, product));
    }
  }
  return result;
}

Array ArrayAlgebra::multiply_cells(const Array& a, const Array& b) {
  const std::vector<Cell> right = cells_of(b);
  CellMap cells;
  for (const Cell& left : cells_of(a)) {
    auto cell = std::ranges::lower_bound(right, left.col, {}, &Cell::row);
    for (; cell != right.end() && cell->row == left.col; ++cell) {
      Number& total = cells[{left.row, cell->col}];
      total = numbers_.add(total, numbers_.multiply(left.number, cell->number));
    }
  }
  return from_cells(a.rows, b.cols, listed(cells));
}

bool ArrayAlgebra::has_steady_terms(const Array& a) const {
  return std::ranges::any_of(a.terms,
                             [&](const auto& term) { return numbers_.is_steady(term.first); });
}

Array ArrayAlgebra::localised(const Array& a) {
  Array result{a.rows, a.cols};
  for (const auto& [factor, term] : a.terms) {
    const Array matrix{a.rows, a.cols, {{Tape::kNone, term}}};
    const auto [here, shift] = numbers_.split_at_point({1, {}, factor});
    if (!here.is_zero()) add_to(result, scale(here, matrix));
    if (!shift.is_zero()) add_to(result, scale(shift, matrix));
  }
  return result;
}

bool ArrayAlgebra::is_product_local(const Array& a, const Array& b, Index side) const {
  const bool has_many = a.terms.size() * b.terms.size() > kMostTermPairs &&
                        std::min(a.terms.size(), b.terms.size()) > 1 && side > kMostFollowedSide;
  return (has_many || numbers_.tape().is_local()) && (has_steady_terms(a) || has_steady_terms(b));
}

Number ArrayAlgebra::entry(const Array& list, Index index) {
  const auto entry_in = [&](const Operator& matrix) {
    if (matrix.is_zero()) return Complex(0);
    return list.cols == 1 ? matrix.whole()->coeff(index, 0) : matrix.whole()->coeff(0, index);
  };
  Number sum;
  for (const auto& [factor, term] : list.terms) {
    Number own{entry_in(term.value), {}, factor};
    for (const Operator& d : term.derivatives) own.derivatives.push_back(entry_in(d));
    if (std::ranges::all_of(own.derivatives, [](Complex z) { return z == 0.0; })) {
      own.derivatives.clear();
    }
    if (!own.is_zero()) sum = numbers_.add(sum, own);
  }
  return sum;
}

Array ArrayAlgebra::multiply(const Array& a, const Array& b) {
  if (a.cols != b.rows) throw Fault(fmt::format("cannot multiply {} by {}", a.shape(), b.shape()));
  const auto product = [&](const Operator& x, const Operator& y) {
    return x.times(y, [&](double entries) { require_memory(entries); });
  };
  if (is_product_local(a, b, std::max({a.rows, a.cols, b.cols}))) {
    const Array left = localised(a);
    return multiply_out({a.rows, b.cols}, left, localised(b), product);
  }
  const std::size_t pairs = a.terms.size() * b.terms.size();
  if (pairs > std::max<std::size_t>(kMostTermPairs, 2 * a.rows)) return multiply_cells(a, b);
  return multiply_out({a.rows, b.cols}, a, b, product);
}

Array ArrayAlgebra::kronecker(const Array& a, const Array& b) {
  require_memory(std::max(double(a.rows) * double(b.rows), double(a.cols) * double(b.cols)));
  const auto product = [&](const Operator& x, const Operator& y) {
    if (x.is_zero() || y.is_zero()) return Operator(x.rows() * y.rows(), x.cols() * y.cols());
    require_memory(x.entries() * y.entries());
    return Operator(kronecker_product(*x.whole(), *y.whole()));
  };
  const Array empty{a.rows * b.rows, a.cols * b.cols};
  if (!is_product_local(a, b, empty.rows)) return multiply_out(empty, a, b, product);
  const Array left = localised(a);
  return multiply_out(empty, left, localised(b), product);
}

Array ArrayAlgebra::power(Array a, std::int64_t exponent) {
  if (a.rows != a.cols) throw Fault(fmt::format("cannot raise {} to a power", a.shape()));
  Operator form(a.rows, a.rows);
  for (const auto& [factor, term] : a.terms) {
    if (term.value.site_sum()) form = term.value;
    for (const Operator& d : term.derivatives) form = d.site_sum() ? d : form;
  }
  Array result = constant(form.identity());
  for (; exponent > 0; exponent /= 2) {
    if (exponent % 2 == 1) result = multiply(result, a);
    if (exponent > 1) a = multiply(a, a);
  }
  return result;
}

Array ArrayAlgebra::adjoint(const Array& a) {
  Array result{a.cols, a.rows};
  for (const auto& [factor, term] : a.terms) {
    OperatorJet& flipped = result.terms[numbers_.conjugate_factor(factor)];
    flipped.value = term.value.adjoint();
    for (const Operator& d : term.derivatives) flipped.derivatives.push_back(d.adjoint());
  }
  return result;
}

Array ArrayAlgebra::normalised(const Array& ket) {
  if (ket.cols != 1) throw Fault(fmt::format("a ket is needed, not {},", ket.shape()));
  if (ket.rows > kMostFollowedRows && has_steady_terms(ket)) {
    const Number squares = entry(multiply(adjoint(ket), ket), 0);
    return scale(numbers_.divide({1}, numbers_.apply(Operation::kSqrt, squares)), ket);
  }
  const std::vector<Cell> cells = ket.is_timed() ? cells_of(ket) : std::vector<Cell>();
  const auto for_each_entry = [&](const auto& visit) {
    for (const Cell& cell : cells) visit(cell.number);
    if (!ket.is_timed() && !ket.terms.empty()) for_each_row(ket.terms.begin()->second, visit);
  };
  double largest = 0;
  for_each_entry([&](const Number& entry) { largest = std::max(largest, std::abs(entry.value)); });
  if (largest == 0) throw Fault("a ket is zero and cannot be normalised");
  // Scaled first, so that the squares neither overflow nor vanish.
  const Number unit{std::ldexp(1.0, -std::max(std::ilogb(largest), -1000))};
  Number squares;
  for_each_entry([&](const Number& given) {
    // Without a tape, which takes a ket of millions of levels seconds.
    if (!ket.is_timed()) return add_square(unit.value.real(), given, squares);
    const Number entry = numbers_.multiply(unit, given);
    squares = numbers_.add(squares,
                           numbers_.multiply(numbers_.apply(Operation::kConjugate, entry), entry));
  });
  return scale(numbers_.divide(unit, numbers_.apply(Operation::kSqrt, squares)), ket);
}

}  // namespace qestim::detail::formula
