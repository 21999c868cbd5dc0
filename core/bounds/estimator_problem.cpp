#include "core/bounds/estimator_problem.hpp"

#include "core/information/gram_schmidt.hpp"
#include "core/information/inverse.hpp"
#include "core/numerics/linalg.hpp"
#include "core/numerics/products.hpp"

namespace qestim::detail {
namespace {

/// R_a = sum_b B_b K_ba: half the derivative of the cost by B_a.
Matrix response_of(Index a, const std::vector<Matrix>& factors, const Matrix& multiplier) {
  const Index block = multiplier.rows() / std::ssize(factors);
  Matrix response = Matrix::Zero(factors[a].rows(), factors[a].cols());
  for (Index b = 0; b < std::ssize(factors); ++b) {
    if (block == 1) {
      response += multiplier(b, a) * factors[b];
    } else {
      response += times(factors[b], multiplier.block(b * block, a * block, block, block));
    }
  }
  return response;
}

}  // namespace

void EstimatorProblem::list_modes() {
  const RealVector& values = frame_.values;
  for (Index i = frame_.size() - frame_.rank(); i < frame_.size(); ++i) {
    for (Index j = 0; j < i; ++j) modes_.push_back({i, j, 1 / std::sqrt(values[i] + values[j])});
    modes_.push_back({i, i, 1 / std::sqrt(values[i])});
  }
  slopes_.resize(std::ssize(modes_), std::ssize(frame_.derivatives));
  for (Index a = 0; a < slopes_.cols(); ++a) {
    const Matrix& derivative = frame_.derivatives[a];
    for (Index k = 0; k < slopes_.rows(); ++k) {
      const auto [i, j, unit] = modes_[k];
      slopes_(k, a) = unit * (i == j ? derivative(i, i).real() : 2.0 * derivative(i, j));
    }
    if (slopes_.col(a).norm() <= 2 * frame_.blur * derivative.norm()) slopes_.col(a).setZero();
  }
}

EstimatorProblem::EstimatorProblem(const StateJet& state, const RealMatrix& weight,
                                   Division division) {
  frame_.assign(state);
  frame_.trim_kernel();
  for (Index i = frame_.size() - frame_.rank(); i < frame_.size(); ++i) {
    frame_.values[i] = divisor(frame_.values[i], frame_.errors[i], division);
  }
  list_modes();
  const Eigen::Map<const RealMatrix> real_slopes(real_view(slopes_).data(), 2 * slopes_.rows(),
                                                 slopes_.cols());
  FisherInverse<double> inverse;
  inverse.assign(adjoint_times(real_slopes, real_slopes));
  scale_ = inverse.bound(weight);
  if (!is_finite()) return;

  const std::vector<Index>& kept = inverse.kept();
  const Index count = std::ssize(kept);
  GramSchmidt<double> span(real_slopes.rows(), count);
  for (const Index a : kept) span.add(real_slopes.col(a));
  const RealMatrix triangle_inverse =
      span.triangle().triangularView<Eigen::Upper>().solve(RealMatrix::Identity(count, count));
  whitening_.setZero(weight.rows(), count);
  whitening_(kept, Eigen::indexing::all) = triangle_inverse;
  slopes_ = complex_view(span.basis().data(), std::ssize(modes_), count);
  targets_ = adjoint_times(weight_root(weight), whitening_);
  scale_ = targets_.squaredNorm();
  targets_ /= std::sqrt(scale_);
}

Matrix EstimatorProblem::observable(const Vector& modes) const {
  Matrix op = Matrix::Zero(frame_.size(), frame_.size());
  for (Index k = 0; k < modes.size(); ++k) {
    const auto [i, j, unit] = modes_[k];
    op(i, j) = unit * modes[k];
    op(j, i) = std::conj(op(i, j));
  }
  return op;
}

void EstimatorProblem::differentiate(const Estimators& best, const StateJet& state,
                                     StateJet& gradient) {
  const Index size = frame_.size();
  const Index rank = frame_.rank();
  const RealVector roots = frame_.values.tail(rank).cwiseSqrt();
  const auto factor_of = [&](const Matrix& op) -> Matrix {
    return op.rightCols(rank) * roots.asDiagonal();
  };
  std::vector<Matrix> observables;
  std::vector<Matrix> factors;
  factors.reserve(best.modes.cols());
  for (Index a = 0; a < best.modes.cols(); ++a) {
    factors.push_back(factor_of(observables.emplace_back(observable(best.modes.col(a)))));
  }

  const Matrix zero = Matrix::Zero(size, size);
  StateJet in_frame{zero, std::vector<Matrix>(whitening_.rows(), zero)};
  for (Index a = 0; a < best.modes.cols(); ++a) {
    const Matrix response = response_of(a, factors, best.multiplier);
    in_frame.rho.bottomRows(rank) += roots.asDiagonal() * adjoint_times(response, observables[a]);
    // The multipliers of the constraints follow from a step along each SLD.
    RealVector prices(slopes_.cols());
    for (Index b = 0; b < prices.size(); ++b) {
      prices[b] = real_view(response).dot(real_view(factor_of(observable(slopes_.col(b)))));
    }
    for (Index c = 0; c < whitening_.rows(); ++c) {
      in_frame.drho[c] -= 2 * scale_ * whitening_.row(c).dot(prices) * observables[a];
    }
  }
  // So far `rho` holds rho g, for the Hermitian g that is wanted.
  const Matrix anticommutator = in_frame.rho + in_frame.rho.adjoint();
  for (Index j = 0; j < size; ++j) {
    for (Index i = 0; i < size; ++i) {
      const double sum = frame_.values[i] + frame_.values[j];
      in_frame.rho(i, j) = sum > 0 ? scale_ / sum * anticommutator(i, j) : 0;
    }
  }
  frame_.pull_back(in_frame, state, gradient);
}

Estimators solve_holevo(const EstimatorProblem& problem) {
  Estimators best = holevo_by_newton(problem);
  return best.converged() ? best : holevo_by_sdp(problem);
}

Estimators solve_nagaoka_hayashi(const EstimatorProblem& problem) {
  const bool same_as_holevo = problem.targets().rows() == 1 || problem.frame().rank() == 1;
  return same_as_holevo ? solve_holevo(problem) : nagaoka_hayashi_by_sdp(problem);
}

}  // namespace qestim::detail
