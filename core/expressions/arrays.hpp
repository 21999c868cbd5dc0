#pragma once

#include "core/expressions/numbers.hpp"
#include "core/operators/operator.hpp"

namespace qestim::detail::formula {

/// A ket or an operator: a sum of sparse matrices, each times a function of time.
struct Array {
  Index rows = 0;
  Index cols = 0;
  /// By their factor. A term's derivatives are empty if no unknown enters its matrix.
  std::map<Tape::Step, OperatorJet> terms = {};
  /// Set by the evaluator if it was made from entries that may mean another basis: see
  /// `has_ambiguous_size`.
  bool is_ambiguous = false;

  [[nodiscard]] bool is_timed() const {
    return !terms.empty() && terms.rbegin()->first != Tape::kNone;
  }
  /// Those held for the values of all terms, or for a term's fullest derivative if it has more.
  [[nodiscard]] Index entries() const;
  /// "a vector of 3 entries" or "a 2 x 2 matrix"
  [[nodiscard]] std::string shape() const;
};

/// One entry of an array.
struct Cell {
  Index row;
  Index col;
  Number number;
};

/// Arithmetic on arrays with their derivatives. Throws Fault where shapes do not fit, or where a
/// result would not fit into memory.
class ArrayAlgebra {
 public:
  ArrayAlgebra(std::size_t unknowns, double memory_bytes)
      : numbers_(unknowns), memory_bytes_(memory_bytes) {}

  [[nodiscard]] NumberAlgebra& numbers() { return numbers_; }
  [[nodiscard]] const NumberAlgebra& numbers() const { return numbers_; }

  [[nodiscard]] static Array constant(Operator matrix);
  [[nodiscard]] Array from_cells(Index rows, Index cols, const std::vector<Cell>& cells) const;
  /// The entries that are not zero, row by row.
  [[nodiscard]] std::vector<Cell> cells_of(const Array& a);

  void add_to(Array& sum, const Array& a) const;
  [[nodiscard]] Array scale(const Number& number, const Array& a);
  [[nodiscard]] Array multiply(const Array& a, const Array& b);
  [[nodiscard]] Array kronecker(const Array& a, const Array& b);
  [[nodiscard]] Array power(Array a, std::int64_t exponent);
  [[nodiscard]] Array adjoint(const Array& a);
  [[nodiscard]] Array normalised(const Array& ket);
  /// Entry `index` of a single row or column.
  [[nodiscard]] Number entry(const Array& list, Index index);

  /// Whether a term has movable values and no time.
  [[nodiscard]] bool has_steady_terms(const Array& a) const;
  /// The same to first order about the tape's point: each such term is split into a constant and a
  /// shift. Products of these have few terms, however large they are.
  [[nodiscard]] Array localised(const Array& a);

  /// Refuses to store so many entries, with their derivatives.
  void require_memory(double entries) const;
  /// The same for building every row of an array.
  void require_room_to_build(const Array& a) const;

 private:
  void add_term(Array& sum, Tape::Step factor, const OperatorJet& term) const;
  template <class Product>
  Array multiply_out(Array result, const Array& a, const Array& b, const Product& product);
  Array multiply_cells(const Array& a, const Array& b);
  /// Whether their product would have too many terms to follow movable values everywhere.
  [[nodiscard]] bool is_product_local(const Array& a, const Array& b, Index side) const;

  NumberAlgebra numbers_;
  double memory_bytes_;
};

}  // namespace qestim::detail::formula
