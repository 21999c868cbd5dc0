#include "core/bounds/estimator_problem.hpp"

#include "core/information/gram_schmidt.hpp"
#include "core/information/inverse.hpp"
#include "core/numerics/linalg.hpp"
#include "core/numerics/products.hpp"

namespace qestim::detail {
namespace {

/// R_a = sum_b B_b K_ba: half the derivative of the cost by B_a. The frames before this one have
/// the rank `first`.
Matrix response_of(Index a, const std::vector<Matrix>& factors, const Matrix& multiplier,
                   Index first) {
  const Index rank = factors[a].cols();
  const Index block = multiplier.rows() / std::ssize(factors);
  Matrix response = Matrix::Zero(factors[a].rows(), factors[a].cols());
  for (Index b = 0; b < std::ssize(factors); ++b) {
    if (block == 1) {
      response += multiplier(b, a) * factors[b];
    } else {
      response +=
          times(factors[b], multiplier.block(b * block + first, a * block + first, rank, rank));
    }
  }
  return response;
}

}  // namespace

void EstimatorProblem::list_modes(Index unknowns) {
  for (std::size_t k = 0; k < frames().size(); ++k) {
    const Eigenframe& frame = frames()[k];
    const RealVector& values = frame.values;
    first_modes_.push_back(std::ssize(modes_));
    for (Index i = frame.size() - frame.rank(); i < frame.size(); ++i) {
      for (Index j = 0; j < i; ++j)
        modes_.push_back({k, i, j, 1 / std::sqrt(values[i] + values[j])});
      modes_.push_back({k, i, i, 1 / std::sqrt(values[i])});
    }
  }
  first_modes_.push_back(std::ssize(modes_));
  slopes_.resize(std::ssize(modes_), unknowns);
  for (Index a = 0; a < unknowns; ++a) {
    for (Index k = 0; k < slopes_.rows(); ++k) {
      const auto [frame, i, j, unit] = modes_[k];
      const Complex entry = frames()[frame].derivatives[a](i, j);
      slopes_(k, a) = unit * (i == j ? entry.real() : 2.0 * entry);
    }
    double rounding = 0;
    for (const Eigenframe& frame : frames())
      rounding = std::hypot(rounding, frame.blur * frame.derivatives[a].norm());
    if (slopes_.col(a).norm() <= 2 * rounding) slopes_.col(a).setZero();
  }
}

EstimatorProblem::EstimatorProblem(const StateJet& state, const RealMatrix& weight,
                                   Division division) {
  frames_.assign(state);
  for (Eigenframe& frame : frames_.all) {
    frame.trim_kernel();
    for (Index i = frame.size() - frame.rank(); i < frame.size(); ++i) {
      frame.values[i] = divisor(frame.values[i], frame.errors[i], division);
    }
  }
  list_modes(std::ssize(state.drho));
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

Matrix EstimatorProblem::observable(const Vector& modes, std::size_t frame) const {
  Matrix op = Matrix::Zero(frames()[frame].size(), frames()[frame].size());
  for (Index k = first_modes_[frame]; k < first_modes_[frame + 1]; ++k) {
    const Mode& mode = modes_[k];
    op(mode.row, mode.column) = mode.unit * modes[k];
    op(mode.column, mode.row) = std::conj(op(mode.row, mode.column));
  }
  return op;
}

Matrix EstimatorProblem::factor_of(const Matrix& op, std::size_t frame) const {
  const Index rank = frames()[frame].rank();
  return op.rightCols(rank) * frames()[frame].values.tail(rank).cwiseSqrt().asDiagonal();
}

void EstimatorProblem::differentiate(const Estimators& best, const StateJet& state,
                                     StateJet& gradient) {
  const Index count = best.modes.cols();
  std::vector<std::vector<Matrix>> observables(frames().size());
  // For each frame rho g, for the Hermitian g that is wanted.
  std::vector<Matrix> products;
  // The multipliers of the constraints follow from a step along each SLD.
  RealMatrix prices = RealMatrix::Zero(slopes_.cols(), count);
  Index rank_before = 0;
  for (std::size_t k = 0; k < frames().size(); ++k) {
    const Index rank = frames()[k].rank();
    const RealVector roots = frames()[k].values.tail(rank).cwiseSqrt();
    std::vector<Matrix> factors;
    factors.reserve(count);
    for (Index a = 0; a < count; ++a) {
      factors.push_back(
          factor_of(observables[k].emplace_back(observable(best.modes.col(a), k)), k));
    }
    Matrix& product = products.emplace_back(Matrix::Zero(frames()[k].size(), frames()[k].size()));
    for (Index a = 0; a < count; ++a) {
      const Matrix response = response_of(a, factors, best.multiplier, rank_before);
      product.bottomRows(rank) += roots.asDiagonal() * adjoint_times(response, observables[k][a]);
      for (Index b = 0; b < prices.rows(); ++b) {
        prices(b, a) +=
            real_view(response).dot(real_view(factor_of(observable(slopes_.col(b), k), k)));
      }
    }
    rank_before += rank;
  }
  const auto in_frame = [&](std::size_t k) {
    const RealVector& values = frames()[k].values;
    StateJet slope{products[k] + products[k].adjoint(), {}};
    for (Index j = 0; j < values.size(); ++j) {
      for (Index i = 0; i < values.size(); ++i) {
        const double sum = values[i] + values[j];
        slope.rho(i, j) *= sum > 0 ? scale_ / sum : 0;
      }
    }
    for (Index c = 0; c < whitening_.rows(); ++c) {
      Matrix& by_derivative = slope.drho.emplace_back(Matrix::Zero(values.size(), values.size()));
      for (Index a = 0; a < count; ++a) {
        by_derivative -= 2 * scale_ * whitening_.row(c).dot(prices.col(a)) * observables[k][a];
      }
    }
    return slope;
  };
  frames_.pull_back(in_frame, state, gradient);
}

Estimators solve_holevo(const EstimatorProblem& problem) {
  Estimators best = holevo_by_newton(problem);
  return best.converged() ? best : holevo_by_sdp(problem);
}

Estimators solve_nagaoka_hayashi(const EstimatorProblem& problem) {
  const bool same_as_holevo = problem.targets().rows() == 1 || problem.rank() == 1;
  return same_as_holevo ? solve_holevo(problem) : nagaoka_hayashi_by_sdp(problem);
}

}  // namespace qestim::detail
