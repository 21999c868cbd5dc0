#pragma once

#include <functional>
#include <memory>

#include "core/numerics/sparse.hpp"

namespace qestim::detail {

class SiteSum;

/// A sparse matrix that need not be held whole: the sum of a stored part and of a SiteSum, which
/// builds its rows on demand. Either may be missing. Copies share both, and results keep no zeros.
class Operator {
 public:
  /// Takes the rows from `first` on.
  using RowVisitor = std::function<void(const SparseMatrix& rows, Index first)>;

  Operator() = default;
  /// Zero.
  Operator(Index rows, Index cols) : rows_(rows), cols_(cols) {}
  Operator(SparseMatrix matrix);  // NOLINT(google-explicit-constructor): a matrix is an operator.
  Operator(Index dimension, SiteSum sum);

  [[nodiscard]] Index rows() const { return rows_; }
  [[nodiscard]] Index cols() const { return cols_; }
  /// Each is null if the part is missing.
  [[nodiscard]] const SparseMatrix* stored() const { return stored_.get(); }
  [[nodiscard]] const SiteSum* site_sum() const { return sum_.get(); }
  [[nodiscard]] bool is_zero() const { return !stored_ && !sum_; }
  [[nodiscard]] bool is_finite() const;

  /// Of the whole matrix; an entry that both parts have counts twice.
  [[nodiscard]] double entries() const;
  /// The stored entries and the terms of the SiteSum.
  [[nodiscard]] Index held_entries() const;
  /// Of the stored part.
  [[nodiscard]] double bytes() const;
  [[nodiscard]] double largest_entry() const;
  [[nodiscard]] Vector diagonal() const;

  /// Rows `first` to `last` - 1.
  [[nodiscard]] SparseMatrix middle_rows(Index first, Index last) const;
  /// Shows all rows in their order, with only a few built at a time.
  void for_each_block(const RowVisitor& visit) const;
  /// Builds every row, unless they are stored already.
  [[nodiscard]] std::shared_ptr<const SparseMatrix> whole() const;
  [[nodiscard]] Operator as_stored() const;

  /// `add` takes the place of the plain sum of two entries.
  [[nodiscard]] Operator plus(const Operator& other, Complex (*add)(Complex, Complex)) const;
  [[nodiscard]] Operator adjoint() const;
  /// In the form that adds to this operator, and multiplies it, without building it.
  [[nodiscard]] Operator identity() const;
  /// `before_storing(entries)` is called ahead of each large allocation, and may throw.
  [[nodiscard]] Operator times(const Operator& other,
                               const std::function<void(double)>& before_storing = {}) const;
  [[nodiscard]] Operator times(Complex number) const;

  friend Operator operator+(const Operator& a, const Operator& b) { return a.plus(b, nullptr); }
  friend Operator operator*(Complex number, const Operator& a) { return a.times(number); }

 private:
  /// Both drop what is zero. The first takes the entries away from `matrix`.
  void store(SparseMatrix& matrix);
  void hold(SiteSum sum);

  Index rows_ = 0;
  Index cols_ = 0;
  std::shared_ptr<const SparseMatrix> stored_;
  std::shared_ptr<const SiteSum> sum_;
};

/// An operator and its derivative by each unknown, all of one shape.
struct OperatorJet {
  OperatorJet() = default;
  OperatorJet(Operator own, std::vector<Operator> slopes)
      : value(std::move(own)), derivatives(std::move(slopes)) {}
  OperatorJet(const SparseJet& jet);  // NOLINT(google-explicit-constructor): as for an Operator.

  [[nodiscard]] SparseJet whole() const;

  Operator value;
  std::vector<Operator> derivatives;
};

}  // namespace qestim::detail
