#include "core/operators/operator.hpp"

#include <algorithm>
#include <cmath>

#include "core/operators/site_operators.hpp"
#include "core/operators/site_sum.hpp"

namespace qestim::detail {
namespace {

/// No fewer than the entries of a * b.
double entries_of_product(const SparseMatrix& a, const SparseMatrix& b) {
  double entries = 0;
  for (Index row = 0; row < a.rows(); ++row) {
    Index reached = 0;
    for (SparseMatrix::InnerIterator it(a, row); it; ++it) {
      reached += b.outerIndexPtr()[it.col() + 1] - b.outerIndexPtr()[it.col()];
    }
    entries += double(std::min(reached, b.cols()));
  }
  return entries;
}

/// Eigen's sum grows its result by doubling, and so holds it twice.
SparseMatrix merged(const SparseMatrix& a, const SparseMatrix& b, Addition add) {
  SparseMatrix sum(a.rows(), a.cols());
  sum.reserve(a.nonZeros() + b.nonZeros());
  for (Index row = 0; row < a.rows(); ++row) {
    sum.startVec(row);
    SparseMatrix::InnerIterator x(a, row);
    SparseMatrix::InnerIterator y(b, row);
    while (x || y) {
      const Index column = std::min(x ? x.col() : a.cols(), y ? y.col() : a.cols());
      const auto take = [column](SparseMatrix::InnerIterator& entry) {
        if (!entry || entry.col() != column) return Complex(0);
        const Complex value = entry.value();
        ++entry;
        return value;
      };
      const Complex left = take(x);
      sum.insertBack(row, column) = add ? add(left, take(y)) : left + take(y);
    }
  }
  sum.finalize();
  return sum;
}

}  // namespace

Operator::Operator(SparseMatrix matrix) : rows_(matrix.rows()), cols_(matrix.cols()) {
  store(matrix);
}

Operator::Operator(Index dimension, SiteSum sum) : rows_(dimension), cols_(dimension) {
  hold(std::move(sum));
}

void Operator::store(SparseMatrix& matrix) {
  matrix.prune([](Index, Index, const Complex& value) { return value != 0.0; });
  stored_ = nullptr;
  if (matrix.nonZeros() == 0) return;
  // Eigen's sparse matrices cannot be moved.
  const auto kept = std::make_shared<SparseMatrix>();
  kept->swap(matrix);
  stored_ = kept;
}

void Operator::hold(SiteSum sum) {
  sum_ = sum.terms().empty() ? nullptr : std::make_shared<SiteSum>(std::move(sum));
}

bool Operator::is_finite() const {
  const auto is_number = [](Complex z) {
    return std::isfinite(z.real()) && std::isfinite(z.imag());
  };
  const auto is_finite_term = [&](const auto& term) {
    return is_number(term.second) && std::ranges::all_of(term.first, [&](const auto& factor) {
             return std::ranges::all_of(factor.entries, is_number);
           });
  };
  return (!stored_ || stored_->coeffs().allFinite()) &&
         (!sum_ || std::ranges::all_of(sum_->terms(), is_finite_term));
}

double Operator::entries() const {
  return (stored_ ? double(stored_->nonZeros()) : 0) + (sum_ ? sum_->sizes().entries : 0);
}

Index Operator::held_entries() const {
  return (stored_ ? stored_->nonZeros() : 0) + (sum_ ? std::ssize(sum_->terms()) : 0);
}

double Operator::bytes() const {
  constexpr double kIndexBytes = sizeof(SparseMatrix::StorageIndex);
  if (!stored_) return 0;
  return (sizeof(Complex) + kIndexBytes) * double(stored_->nonZeros()) +
         kIndexBytes * double(rows_);
}

double Operator::largest_entry() const {
  if (!stored_) return sum_ ? sum_->sizes().largest_entry : 0;
  double largest = 0;
  for_each_block([&](const SparseMatrix& rows, Index /*first*/) {
    for (const Complex entry : rows.coeffs()) largest = std::max(largest, std::abs(entry));
  });
  return largest;
}

Vector Operator::diagonal() const {
  Vector entries = stored_ ? Vector(stored_->diagonal()) : Vector::Zero(std::min(rows_, cols_));
  if (sum_) entries += sum_->diagonal();
  return entries;
}

SparseMatrix Operator::middle_rows(Index first, Index last) const {
  if (!stored_) return sum_ ? sum_->rows(first, last) : SparseMatrix(last - first, cols_);
  SparseMatrix rows = stored_->middleRows(first, last - first);
  if (sum_) rows += sum_->rows(first, last);
  return rows;
}

void Operator::for_each_block(const RowVisitor& visit) const {
  constexpr Index kRowsAtOnce = 512;
  if (!sum_) return visit(*whole(), 0);
  for (Index first = 0; first < rows_; first += kRowsAtOnce) {
    visit(middle_rows(first, std::min(rows_, first + kRowsAtOnce)), first);
  }
}

std::shared_ptr<const SparseMatrix> Operator::whole() const {
  const Operator all = as_stored();
  return all.stored_ ? all.stored_ : std::make_shared<SparseMatrix>(rows_, cols_);
}

Operator Operator::as_stored() const { return sum_ ? Operator(middle_rows(0, rows_)) : *this; }

Operator Operator::plus(const Operator& other, Addition add) const {
  Operator result = *this;
  if (stored_ && other.stored_) {
    SparseMatrix sum = merged(*stored_, *other.stored_, add);
    result.store(sum);
  } else if (other.stored_) {
    result.stored_ = other.stored_;
  }
  if (sum_ && other.sum_) {
    result.hold(sum_->plus(*other.sum_, add));
  } else if (other.sum_) {
    result.sum_ = other.sum_;
  }
  return result;
}

Operator Operator::adjoint() const {
  Operator result = stored_ ? Operator(SparseMatrix(stored_->adjoint())) : Operator(cols_, rows_);
  if (sum_) result.hold(sum_->adjoint());
  return result;
}

Operator Operator::identity() const {
  return sum_ ? Operator(rows_, SiteSum::identity(rows_)) : identity_operator(rows_);
}

Operator Operator::times(Complex number) const {
  if (number == 1.0) return *this;
  if (number == 0.0) return {rows_, cols_};
  Operator result(rows_, cols_);
  if (stored_) {
    SparseMatrix scaled = *stored_;
    scaled.coeffs() *= number;
    result.store(scaled);
  }
  if (sum_) result.hold(sum_->times(number));
  return result;
}

Operator Operator::times(const Operator& other,
                         const std::function<void(double)>& before_storing) const {
  constexpr Index kMostPairs = 200'000;
  if (is_zero() || other.is_zero()) return {rows_, other.cols_};
  if (!stored_ && !other.stored_ && held_entries() * other.held_entries() <= kMostPairs) {
    SiteSum product = sum_->times(*other.sum_);
    if (product.is_concise()) return {rows_, std::move(product)};
  }
  if (before_storing && (sum_ || other.sum_)) before_storing(std::max(entries(), other.entries()));
  const auto left = whole();
  const auto right = other.whole();
  if (before_storing) before_storing(entries_of_product(*left, *right));
  return SparseMatrix(*left * *right);
}

OperatorJet::OperatorJet(const SparseJet& jet)
    : value(jet.value), derivatives(jet.derivatives.begin(), jet.derivatives.end()) {}

SparseJet OperatorJet::whole() const {
  SparseJet jet{value.middle_rows(0, value.rows()), {}};
  jet.derivatives.reserve(derivatives.size());
  for (const Operator& derivative : derivatives) {
    jet.derivatives.emplace_back() = derivative.middle_rows(0, value.rows()).markAsRValue();
  }
  return jet;
}

}  // namespace qestim::detail
