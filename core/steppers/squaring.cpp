#include "core/steppers/squaring.hpp"

#include <cmath>

#include "core/kernels/series_table.hpp"
#include "core/numerics/progress.hpp"

namespace qestim::detail {
namespace {

/// The product rule. Either factor may be sparse or a column.
template <class Left>
MatrixJet jet_product(const std::vector<Left>& left, const MatrixJet& right) {
  MatrixJet product(left.size());
  for (std::size_t order = 0; order < left.size(); ++order) {
    product[order].noalias() = left[0] * right[order];
    if (order > 0) product[order].noalias() += left[order] * right[0];
  }
  return product;
}

/// Given df/d(left * right), returns df/d(right).
template <class Left>
MatrixJet by_right_factor(const MatrixJet& by_product, const std::vector<Left>& left) {
  MatrixJet result(left.size());
  for (std::size_t order = 0; order < left.size(); ++order) {
    result[order].noalias() = left[0].transpose() * by_product[order];
    if (order > 0) result[0].noalias() += left[order].transpose() * by_product[order];
  }
  return result;
}

/// Given df/d(left * right), adds df/d(left) to `sum`.
void add_by_left_factor(const MatrixJet& by_product, const MatrixJet& right, MatrixJet& sum) {
  for (std::size_t order = 0; order < right.size(); ++order) {
    sum[order].noalias() += by_product[order] * right[0].transpose();
    if (order > 0) sum[0].noalias() += by_product[order] * right[order].transpose();
  }
}

MatrixJet zero_jet(std::size_t orders, Index size) {
  return {orders, RealMatrix::Zero(size, size)};
}

/// exp(A) for one piece, and on request what is needed to differentiate it by A.
class PieceExponential {
 public:
  PieceExponential(std::span<const RealTerm> terms, const Trajectory& run, Index piece,
                   bool reversible) {
    const Index size = terms[0].jet[0].rows();
    exponent_.assign(terms[0].jet.size(), RealSparseMatrix(size, size));
    double norm = 0;
    for (std::size_t k = 0; k < terms.size(); ++k) {
      const double coefficient = run.coefficients(k, piece);
      norm += std::abs(coefficient) * terms[k].norm;
      for (std::size_t order = 0; order < exponent_.size(); ++order) {
        exponent_[order] += coefficient * terms[k].jet[order];
      }
    }
    squarings_ = norm > 1 ? std::ilogb(norm) + 1 : 0;
    for (RealSparseMatrix& matrix : exponent_) matrix *= std::ldexp(1.0, -squarings_);
    terms_ = series_terms(std::ldexp(norm, -squarings_));

    value_ = zero_jet(exponent_.size(), size);
    value_[0].setIdentity();
    for (int k = terms_; k >= 1; --k) {
      Progress::stay();
      if (reversible) stages_.push_back(value_);
      value_ = jet_product(exponent_, value_);
      for (RealMatrix& matrix : value_) matrix /= k;
      value_[0].diagonal().array() += 1;
    }
    for (int i = 0; i < squarings_; ++i) {
      Progress::reach(double(i) / squarings_);
      if (reversible) stages_.push_back(value_);
      value_ = jet_product(value_, value_);
    }
  }

  [[nodiscard]] const MatrixJet& value() const { return value_; }

  /// Given df/d(exp A), returns df/dA.
  [[nodiscard]] MatrixJet pull_back(MatrixJet by_value) const {
    auto stage = stages_.rbegin();
    for (int i = 0; i < squarings_; ++i, ++stage) {
      MatrixJet by_root = by_right_factor(by_value, *stage);
      add_by_left_factor(by_value, *stage, by_root);
      by_value = std::move(by_root);
    }
    MatrixJet by_exponent = zero_jet(exponent_.size(), exponent_[0].rows());
    for (int k = 1; k <= terms_; ++k, ++stage) {
      for (RealMatrix& matrix : by_value) matrix /= k;
      add_by_left_factor(by_value, *stage, by_exponent);
      by_value = by_right_factor(by_value, exponent_);
    }
    for (RealMatrix& matrix : by_exponent) matrix *= std::ldexp(1.0, -squarings_);
    return by_exponent;
  }

 private:
  std::vector<RealSparseMatrix> exponent_;
  int squarings_;
  int terms_;
  MatrixJet value_;
  /// The right-hand factor of each product, in order.
  std::vector<MatrixJet> stages_;
};

MatrixJet columns_of(const RealJet& state) {
  MatrixJet columns;
  for (Index order = 0; order < state.rows(); ++order) {
    columns.emplace_back(state.row(order).transpose());
  }
  return columns;
}

void store_columns(const MatrixJet& columns, RealJet& state) {
  for (Index order = 0; order < state.rows(); ++order) {
    state.row(order) = columns[order].transpose();
  }
}

class SquaringStepper final : public Stepper {
 public:
  explicit SquaringStepper(std::span<const RealTerm> terms) : terms_(terms) {}

  [[nodiscard]] double cost(const Trajectory& /*run*/, const Workload& workload) const override {
    return workload.squaring_cost();
  }

  void forward(std::span<Trajectory* const> runs) override {
    for (Trajectory* run : runs) advance_run(*run, nullptr);
  }

  void differentiate(std::span<Trajectory* const> runs, const ToCostate& to_costate) override {
    for (Trajectory* run : runs) {
      std::vector<MatrixJet> history;
      advance_run(*run, &history);
      to_costate(*run);
      MatrixJet costate = columns_of(run->state);
      for (Index piece = run->coefficients.pieces(); piece-- > 0;) {
        const PieceExponential exponential(terms_, *run, piece,
                                           run->coefficients.is_differentiated());
        if (run->coefficients.is_differentiated()) {
          MatrixJet by_value = zero_jet(costate.size(), costate[0].rows());
          add_by_left_factor(costate, history[piece], by_value);
          add_to_gradient(exponential.pull_back(std::move(by_value)), *run, piece);
        }
        costate = by_right_factor(costate, exponential.value());
      }
      store_columns(costate, run->state);
    }
  }

 private:
  void advance_run(Trajectory& run, std::vector<MatrixJet>* history) const {
    MatrixJet state = columns_of(run.state);
    for (Index piece = 0; piece < run.coefficients.pieces(); ++piece) {
      const Progress part(double(piece), double(piece + 1), double(run.coefficients.pieces()));
      if (history != nullptr) history->push_back(state);
      state = jet_product(PieceExponential(terms_, run, piece, false).value(), state);
    }
    store_columns(state, run.state);
  }

  void add_to_gradient(const MatrixJet& by_exponent, const Trajectory& run, Index piece) const {
    for (std::size_t k = 0; k < terms_.size(); ++k) {
      if (!terms_[k].is_varied) continue;
      double sum = 0;
      for (std::size_t order = 0; order < by_exponent.size(); ++order) {
        sum += terms_[k].jet[order].cwiseProduct(by_exponent[order]).sum();
      }
      run.coefficients.pull_back(k, piece, sum);
    }
  }

  std::span<const RealTerm> terms_;
};

}  // namespace

std::unique_ptr<Stepper> make_squaring_stepper(std::span<const RealTerm> terms) {
  return std::make_unique<SquaringStepper>(terms);
}

void apply_power(MatrixJet map, std::int64_t count, std::span<RealJet> states) {
  for (; count > 0; count /= 2) {
    if (count % 2 == 1) {
      for (RealJet& state : states) store_columns(jet_product(map, columns_of(state)), state);
    }
    if (count > 1) map = jet_product(map, map);
  }
}

void pull_back_power(const MatrixJet& map, std::int64_t count, const RealJet& state,
                     RealJet& costate, MatrixJet& by_map) {
  if (count == 0) return;
  // The power is one of the map's square, after the map itself if the count is odd.
  const bool is_odd = count % 2 == 1;
  const MatrixJet first = columns_of(state);
  if (count > 1) {
    RealJet middle = state;
    if (is_odd) store_columns(jet_product(map, first), middle);
    MatrixJet by_square = zero_jet(by_map.size(), map[0].rows());
    pull_back_power(jet_product(map, map), count / 2, middle, costate, by_square);
    if (!by_map.empty()) {
      add_by_left_factor(by_square, map, by_map);
      const MatrixJet by_right = by_right_factor(by_square, map);
      for (std::size_t order = 0; order < map.size(); ++order) by_map[order] += by_right[order];
    }
  }
  if (!is_odd) return;
  const MatrixJet by_image = columns_of(costate);
  if (!by_map.empty()) add_by_left_factor(by_image, first, by_map);
  store_columns(by_right_factor(by_image, map), costate);
}

MatrixJet matrix_of_images(std::span<const RealJet> images) {
  MatrixJet matrices = zero_jet(images[0].rows(), std::ssize(images));
  for (Index order = 0; order < std::ssize(matrices); ++order) {
    for (Index i = 0; i < std::ssize(images); ++i) matrices[order].col(i) = images[i].row(order);
  }
  return matrices;
}

std::vector<RealJet> unit_states(const Layout& layout) {
  std::vector<RealJet> units(layout.size(), RealJet::Zero(1 + layout.unknowns, layout.size()));
  for (Index i = 0; i < layout.size(); ++i) units[i](0, i) = 1;
  return units;
}

MatrixJet transfer_by_squaring(std::span<const RealTerm> terms, const Trajectory& run) {
  MatrixJet transfer = zero_jet(terms[0].jet.size(), terms[0].jet[0].rows());
  transfer[0].setIdentity();
  for (Index piece = 0; piece < run.coefficients.pieces(); ++piece) {
    const PieceExponential exponential(terms, run, piece, false);
    transfer = piece == 0 ? exponential.value() : jet_product(exponential.value(), transfer);
  }
  return transfer;
}

}  // namespace qestim::detail
