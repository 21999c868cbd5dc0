#include "core/states/thermal.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <limits>

#include "core/numerics/products.hpp"
#include "core/states/levels.hpp"
#include "core/states/site_product.hpp"

namespace qestim::detail {

ThermalState::ThermalState(const OperatorJet& exponent, std::size_t unknowns)
    : spectrum_(std::make_shared<ExactSpectrum>()) {
  Spectrum<Matrix> levels = levels_of(*exponent.value.whole());
  const Index size = levels.values.size();
  logarithms_ = levels.values.array() - levels.values[size - 1];
  const auto weight_of = [](double logarithm) { return std::exp(logarithm); };
  logarithms_.array() -= std::log1p(logarithms_.head(size - 1).unaryExpr(weight_of).sum());
  spectrum_->values = logarithms_.unaryExpr(weight_of);
  spectrum_->vectors = std::move(levels.vectors);
  // A symmetry leaves most entries of the eigenvectors zero.
  constexpr Index kLeastSparsity = 16;
  const Matrix& vectors = spectrum_->vectors;
  if (kLeastSparsity * (vectors.array() != 0.0).count() < vectors.size())
    sparse_vectors_ = vectors.sparseView(0, 0);
  differences_.resize(size, size);
  for (Index high = 0; high < size; ++high) {
    for (Index low = 0; low <= high; ++low) {
      const double step = logarithms_[low] - logarithms_[high];
      differences_(low, high) = differences_(high, low) =
          spectrum_->values[high] * (step == 0 ? 1 : std::expm1(step) / step);
    }
  }
  for (std::size_t a = 0; a < unknowns; ++a) {
    changes_.push_back(a < exponent.derivatives.size() ? centred(exponent.derivatives[a])
                                                       : Matrix(Matrix::Zero(size, size)));
    spectrum_->derivatives.emplace_back(changes_.back().cwiseProduct(differences_));
  }
}

Matrix ThermalState::centred(const Operator& change) const {
  const Matrix& vectors = spectrum_->vectors;
  const Index size = vectors.rows();
  if (change.is_zero()) return Matrix::Zero(size, size);
  Matrix own =
      sparse_vectors_.size() > 0
          ? Matrix(SparseMatrix(sparse_vectors_.adjoint()) * (*change.whole() * sparse_vectors_))
          : adjoint_times(vectors, Matrix(*change.whole() * vectors));
  own.diagonal() = (own.diagonal().array() - own(size - 1, size - 1)).real().cast<Complex>().eval();
  // Beside weights of 1e-100, rounding would pass for a turn of the eigenvectors.
  const double rounding = 8 * std::numeric_limits<double>::epsilon() * std::sqrt(double(size)) *
                          norm_of_hermitian(change);
  own = (own.array().abs() <= rounding).select(0, own);
  own.diagonal().array() -= spectrum_->values.dot(own.diagonal().real());
  return own;
}

Matrix ThermalState::in_original_basis(const Matrix& matrix) const {
  if (sparse_vectors_.size() > 0) {
    const SparseMatrix half = sparse_vectors_ * SparseMatrix(matrix.sparseView(0, 0)) *
                              SparseMatrix(sparse_vectors_.adjoint()) / 2;
    return half + SparseMatrix(half.adjoint());
  }
  const Matrix whole = times_adjoint(times(spectrum_->vectors, matrix), spectrum_->vectors);
  return whole / 2 + whole.adjoint() / 2;
}

StateJet ThermalState::jet() const {
  StateJet state{in_original_basis(spectrum_->values.cast<Complex>().asDiagonal()), {}};
  for (const Matrix& derivative : spectrum_->derivatives) {
    state.drho.push_back(in_original_basis(derivative));
  }
  seal_spectrum(spectrum_, state);
  return state;
}

double ThermalState::second_difference(Index i, Index j, Index k) const {
  constexpr double kClose = 0.05;
  constexpr int kTerms = 9;
  std::array places{i, j, k};
  std::ranges::sort(places);
  const auto [low, middle, high] = places;
  const double far = logarithms_[low] - logarithms_[high];
  if (far < -kClose) return (differences_(low, middle) - differences_(middle, high)) / far;
  // The sum over n of (far^n + far^(n - 1) near + ... + near^n) / (n + 2)!.
  const double near = logarithms_[middle] - logarithms_[high];
  double sum = 0;
  double products = 0;
  double power = 1;
  double factorial = 1;
  for (int n = 0; n < kTerms; ++n, power *= near) {
    products = far * products + power;
    sum += products / (factorial *= n + 2);
  }
  return spectrum_->values[high] * sum;
}

Matrix ThermalState::mixed_term(const Matrix& one, const Matrix& other) const {
  const Index size = one.rows();
  Matrix sum = Matrix::Zero(size, size);
  for (Index j = 0; j < size; ++j) {
    for (Index m = 0; m < size; ++m) {
      for (Index i = 0; i < size && other(m, j) != 0.0; ++i) {
        if (one(i, m) != 0.0) sum(i, j) += second_difference(i, m, j) * one(i, m) * other(m, j);
      }
    }
  }
  return sum + sum.adjoint();
}

StateJet ThermalState::slope(const OperatorJet& direction) const {
  const Matrix change = centred(direction.value);
  StateJet moved{in_original_basis(change.cwiseProduct(differences_)), {}};
  const Index last = change.rows() - 1;
  for (std::size_t a = 0; a < changes_.size(); ++a) {
    Matrix second = mixed_term(change, changes_[a]);
    second.diagonal() -= second.trace().real() * spectrum_->values;
    if (a < direction.derivatives.size()) {
      second += centred(direction.derivatives[a]).cwiseProduct(differences_);
    }
    second(last, last) = -second.diagonal().head(last).sum();
    moved.drho.push_back(in_original_basis(second));
  }
  return moved;
}

}  // namespace qestim::detail
