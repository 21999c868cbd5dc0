#include "core/information/information.hpp"

namespace qestim::detail {
namespace {

/// Information that is only the rounding of the derivative must not pass for an estimate.
void drop_if_noise(RealMatrix& fisher, Index unknown, const Matrix& derivative, double blur) {
  if (fisher(unknown, unknown) > 4 * blur * blur * derivative.squaredNorm()) return;
  fisher.row(unknown).setZero();
  fisher.col(unknown).setZero();
}

/// `sum` = `scale` * sum_b coefficients[b] * operators[b].
template <class Coefficients>
void combine(double scale, const Coefficients& coefficients, const std::vector<Matrix>& operators,
             Matrix& sum) {
  sum = (scale * coefficients[0]) * operators[0];
  for (Index b = 1; b < coefficients.size(); ++b) sum += (scale * coefficients[b]) * operators[b];
}

}  // namespace

void sld_factors(const Eigenframe& frame, Division division, RealMatrix& factors) {
  factors.resize(frame.size(), frame.size());
  for (Index j = 0; j < frame.size(); ++j) {
    for (Index i = 0; i < frame.size(); ++i) {
      const double sum = frame.values[i] + frame.values[j];
      factors(i, j) = sum > 0 ? 2 / divisor(sum, frame.errors[i] + frame.errors[j], division) : 0;
    }
  }
}

void SldInformation::compute_ket(const StateJet& state) {
  const auto ket = state.rho.col(0);
  const double norm = ket.squaredNorm();
  const double blur = state.noise + kRounding * std::sqrt(static_cast<double>(ket.size()));
  for (Index a = 0; a < fisher_.rows(); ++a) {
    operators_[a] = state.drho[a] - (ket.dot(state.drho[a].col(0)) / norm) * ket;
    for (Index b = 0; b <= a; ++b) {
      fisher_(a, b) = fisher_(b, a) = 4 * real_view(operators_[a]).dot(real_view(operators_[b]));
    }
  }
  for (Index a = 0; a < fisher_.rows(); ++a) drop_if_noise(fisher_, a, state.drho[a], blur);
}

const RealMatrix& SldInformation::compute(const StateJet& state) {
  const auto unknowns = static_cast<Index>(state.drho.size());
  operators_.resize(unknowns);
  fisher_.resize(unknowns, unknowns);
  if (state.is_ket()) {
    compute_ket(state);
    return fisher_;
  }
  frame_.assign(state);
  sld_factors(frame_, division_, factors_);
  for (Index a = 0; a < unknowns; ++a) {
    operators_[a] = frame_.derivatives[a].cwiseProduct(factors_);
    for (Index b = 0; b <= a; ++b) {
      fisher_(a, b) = fisher_(b, a) =
          real_view(operators_[a]).dot(real_view(frame_.derivatives[b]));
    }
  }
  for (Index a = 0; a < unknowns; ++a) drop_if_noise(fisher_, a, state.drho[a], frame_.blur);
  return fisher_;
}

void SldInformation::differentiate(const StateJet& state, const RealMatrix& by_fisher,
                                   StateJet& gradient) {
  gradient.rho.setZero(state.rho.rows(), state.rho.cols());
  gradient.drho.resize(operators_.size());
  if (state.is_ket()) {
    for (Index a = 0; a < by_fisher.rows(); ++a) {
      combine(8, by_fisher.col(a), operators_, gradient.drho[a]);
      gradient.rho -= state.drho[a].col(0).dot(state.rho.col(0)) * gradient.drho[a];
    }
    return;
  }
  for (Matrix& sld : operators_) frame_.to_original(sld, sld);
  for (Index a = 0; a < by_fisher.rows(); ++a) {
    combine(2, by_fisher.col(a), operators_, gradient.drho[a]);
    // Only the sum of these is Hermitian, but the triangle of a sum is the sum of the triangles.
    times(operators_[a], gradient.drho[a], term_, Symmetry::kHermitian);
    gradient.rho -= 0.5 * term_;
  }
}

RealVector SldInformation::doubt(const StateJet& state) const {
  RealVector doubts = RealVector::Zero(fisher_.rows());
  if (state.is_ket()) return doubts;
  for (Index a = 0; a < doubts.size(); ++a) {
    const Matrix& derivative = frame_.derivatives[a];
    const double rounding = frame_.blur * frame_.blur * derivative.squaredNorm();
    for (Index j = 0; j < frame_.size(); ++j) {
      for (Index i = 0; i < frame_.size(); ++i) {
        const double square = std::norm(derivative(i, j));
        if (square <= rounding) continue;
        const double error = frame_.errors[i] + frame_.errors[j];
        const double factor = factors_(i, j);
        doubts[a] += factor > 0 ? square * factor * (factor * error / 2) : 2 * square / error;
      }
    }
  }
  return doubts;
}

bool RldInformation::leaves_support(Index unknown, double noise) const {
  const Matrix& derivative = frame_.derivatives[unknown];
  const double rounding = frame_.blur * frame_.blur * derivative.squaredNorm();
  double hidden = 0;
  for (Index k = 0; k < frame_.size() && frame_.values[k] == 0; ++k) {
    const double square = derivative.row(k).squaredNorm();
    if (square > rounding) hidden += square / frame_.errors[k];
  }
  return matters(hidden, fisher_(unknown, unknown).real(), noise);
}

const Matrix& RldInformation::compute(const StateJet& state) {
  const auto unknowns = static_cast<Index>(state.drho.size());
  frame_.assign(state);
  operators_.resize(unknowns);
  fisher_.resize(unknowns, unknowns);
  first_missing_ = -1;
  for (Index a = 0; a < unknowns; ++a) {
    operators_[a] = frame_.derivatives[a];
    for (Index i = 0; i < frame_.size(); ++i) {
      const double value = frame_.values[i];
      operators_[a].row(i) *= value > 0 ? 1 / divisor(value, frame_.errors[i], division_) : 0;
    }
    for (Index b = 0; b <= a; ++b) {
      fisher_(a, b) = frame_.derivatives[b].conjugate().cwiseProduct(operators_[a]).sum();
      fisher_(b, a) = std::conj(fisher_(a, b));
    }
    fisher_(a, a).imag(0);
    if (first_missing_ < 0 && leaves_support(a, state.noise)) first_missing_ = a;
  }
  return fisher_;
}

void RldInformation::differentiate(const StateJet& state, const Matrix& by_fisher,
                                   StateJet& gradient) {
  StateJet in_frame{Matrix::Zero(frame_.size(), frame_.size()), {}};
  Matrix mixture;
  for (Index b = 0; b < by_fisher.rows(); ++b) {
    combine(1, by_fisher.row(b), operators_, mixture);
    in_frame.drho.emplace_back(mixture + mixture.adjoint());
    in_frame.rho -= times_adjoint(mixture, operators_[b]);
  }
  frame_.pull_back(in_frame, state, gradient);
}

}  // namespace qestim::detail
