#include "core/information/information.hpp"
#include "core/information/inverse.hpp"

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

/// The trace of a derivative is zero. What it has beyond the rounding of its entries is left from
/// far larger terms that have cancelled, as the ground state's do in a cold Gibbs state.
double trace_defect(const StateJet& state, Index unknown) {
  const Matrix& derivative = state.drho[unknown];
  const double defect = std::abs(derivative.trace().real());
  const double blur = (state.noise + kRounding) * static_cast<double>(derivative.rows());
  return defect > blur * derivative.norm() ? defect : 0;
}

/// The information that an error of this size in a derivative may hide or make up. It is spread
/// over the eigenvalues as their own errors are.
double doubt_of_defect(const Eigenframe& frame, double defect) {
  const double largest = frame.errors.maxCoeff();
  double most = 0;
  for (Index k = 0; k < frame.size(); ++k) {
    const double error = defect * (frame.errors[k] / largest);
    if (error > 0)
      most = std::max(most, error * (error / std::max(frame.values[k], frame.errors[k])));
  }
  return most;
}

}  // namespace

bool is_derivative_rough(const StateJet& state) {
  if (state.is_ket()) return false;
  for (Index a = 0; a < std::ssize(state.drho); ++a) {
    if (matters(trace_defect(state, a), state.drho[a].norm(), state.noise)) return true;
  }
  return false;
}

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

double SldInformation::doubt_of(const Matrix& derivative, double rounding) const {
  double sum = 0;
  for (Index j = 0; j < frame_.size(); ++j) {
    for (Index i = 0; i < frame_.size(); ++i) {
      const double square = std::norm(derivative(i, j));
      if (square <= rounding * rounding) continue;
      const double error = frame_.errors[i] + frame_.errors[j];
      const double factor = factors_(i, j);
      sum += factor > 0 ? square * factor * (factor * error / 2) : 2 * square / error;
    }
  }
  return sum;
}

RealVector SldInformation::doubt(const StateJet& state) const {
  RealVector doubts = RealVector::Zero(fisher_.rows());
  if (state.is_ket()) return doubts;
  for (Index a = 0; a < doubts.size(); ++a) {
    doubts[a] = doubt_of(frame_.derivatives[a], frame_.blur * frame_.derivatives[a].norm());
  }
  return doubts;
}

double SldInformation::doubt_along(const StateJet& state, const RealVector& direction) const {
  Matrix derivative = Matrix::Zero(frame_.size(), frame_.size());
  double rounding = 0;
  double defect = 0;
  for (Index a = 0; a < direction.size(); ++a) {
    if (direction[a] == 0) continue;
    derivative += direction[a] * frame_.derivatives[a];
    rounding += std::abs(direction[a]) * frame_.blur * state.drho[a].norm();
    defect += std::abs(direction[a]) * trace_defect(state, a);
  }
  return doubt_of(derivative, rounding) + doubt_of_defect(frame_, defect);
}

RealVector SldInformation::doubtful_shares(const StateJet& state) const {
  const Index unknowns = fisher_.rows();
  RealVector shares = RealVector::Zero(unknowns);
  if (state.is_ket()) return shares;
  FisherInverse<double> inverse;
  inverse.assign(fisher_);
  for (Index a = 0; a < unknowns; ++a) {
    const double alone = doubt_along(state, RealVector::Unit(unknowns, a));
    if (alone > 0) shares[a] = alone / fisher_(a, a);
    // This combination decides the variance of the unknown, and has that as its information.
    const double variance = inverse.inverse()(a, a);
    if (unknowns == 1 || !(variance > 0)) continue;
    shares[a] =
        std::max(shares[a], doubt_along(state, inverse.inverse().col(a) / std::sqrt(variance)));
  }
  return shares;
}

double RldInformation::doubt(Index unknown) const {
  return operators_[unknown].rowwise().squaredNorm().dot(frame_.errors);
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
