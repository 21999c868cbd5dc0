// With C the covariance and O the symplectic form,
//   F_ab = d_a R' C^-1 d_b R + vec(d_a C)' (C x C - O x O / 4)^+ vec(d_b C) / 2.
// In the basis where C is the identity and iO/2 is diagonal, with entries m = +-1 / (2 nu), the
// second matrix is diagonal too, with entries 1 - m_i m_j. They vanish only for pure modes.

#include "core/bounds/gaussian.hpp"

#include "core/bounds/checks.hpp"
#include "core/information/gram_schmidt.hpp"
#include "core/information/precision.hpp"
#include "core/numerics/linalg.hpp"
#include "core/numerics/products.hpp"

namespace qestim::detail {
namespace {

void check_gaussian_shapes(const GaussianJet& state) {
  const Index n = state.mean.size();
  require(n > 0 && n % 2 == 0 && state.mean.allFinite(),
          "the mean needs two finite entries, q and p, for each mode");
  require(state.mean_derivatives.rows() == n && state.mean_derivatives.allFinite() &&
              state.mean_derivatives.cols() == std::ssize(state.moment_derivatives),
          "the mean and the second moments need one finite derivative per unknown");
  const auto check = [n](const RealMatrix& matrix) {
    require(matrix.rows() == n && matrix.cols() == n && matrix.allFinite(),
            "the second moments must be finite, with a row and a column per entry of the mean");
    require((matrix - matrix.transpose()).norm() <= kInputTolerance * matrix.norm(),
            "the second moments must be symmetric");
  };
  check(state.moments);
  std::ranges::for_each(state.moment_derivatives, check);
}

/// T with T C T' = I. Scaling to unit diagonal first keeps strong squeezing accurate.
RealMatrix covariance_whitening(const RealMatrix& covariance) {
  constexpr std::string_view kComplaint = "the covariance is not positive definite";
  require((covariance.diagonal().array() > 0).all(), kComplaint);
  const RealVector scales = covariance.diagonal().array().rsqrt();
  const auto spectrum = symmetric_spectrum(scales.asDiagonal() * covariance * scales.asDiagonal());
  require(spectrum.values[0] > 0, kComplaint);
  return spectrum.values.array().rsqrt().matrix().asDiagonal() * spectrum.vectors.transpose() *
         scales.asDiagonal();
}

Spectrum<Matrix> symplectic_spectrum(const RealMatrix& whitening) {
  RealMatrix turned(whitening.rows(), whitening.cols());
  for (Index k = 0; k < whitening.cols(); k += 2) {
    turned.col(k) = -whitening.col(k + 1);
    turned.col(k + 1) = whitening.col(k);
  }
  const RealMatrix form = times_adjoint(turned, whitening);
  return hermitian_spectrum(Complex(0, 0.5) * form);
}

}  // namespace

GaussianInformation gaussian_information(const GaussianJet& state, Uncertainty uncertainty) {
  check_gaussian_shapes(state);
  const Index n = state.mean.size();
  const Index unknowns = state.mean_derivatives.cols();
  const RealVector offset = state.centred ? RealVector::Zero(n) : state.mean;
  const RealMatrix whitening = covariance_whitening(state.moments - offset * offset.transpose());
  const auto spectrum = symplectic_spectrum(whitening);
  const Matrix basis = adjoint_times(spectrum.vectors, Matrix(whitening.cast<Complex>()));
  // The rounding of the moments, as each new coordinate sees it.
  const RealVector reach =
      RealMatrix(basis.cwiseAbs()) * RealVector(state.moments.diagonal().cwiseSqrt());
  const RealVector errors = kRounding * (reach.array().square() + static_cast<double>(n));
  require(errors.maxCoeff() < 0.5,
          "the least variance is lost in the rounding of the second moments; with a large mean "
          "give the covariance, and with strong squeezing give it along its own axes");
  require(uncertainty == Uncertainty::kUnchecked ||
              (spectrum.values.cwiseAbs() - errors).maxCoeff() <= 1 + kInputTolerance,
          "the covariance breaks the uncertainty relation; the vacuum has variance 1/2");
  const double excess = 2 * std::max(0.0, spectrum.values[n - 1] - 1);

  RealMatrix scores(n + 2 * n * n, unknowns);
  RealVector doubt = RealVector::Zero(unknowns);
  for (Index a = 0; a < unknowns; ++a) {
    const RealMatrix drift = state.mean_derivatives.col(a) * offset.transpose();
    const Matrix change = (state.moment_derivatives[a] - drift - drift.transpose()).cast<Complex>();
    Matrix terms = times_adjoint(times(basis, change), basis);
    const double rounding = errors.maxCoeff() * terms.norm();
    for (Index j = 0; j < n; ++j) {
      for (Index i = 0; i < n; ++i) {
        const double gap = 1 - spectrum.values[i] * spectrum.values[j];
        const double error = errors[i] + errors[j] + excess;
        const double span = std::max(gap, error);
        if (std::abs(terms(i, j)) > rounding) doubt[a] += std::norm(terms(i, j) / span) * error / 2;
        terms(i, j) *= gap > error ? 1 / std::sqrt(2 * gap) : 0;
      }
    }
    scores.col(a) << whitening * state.mean_derivatives.col(a), real_view(terms);
    doubt[a] += errors.maxCoeff() * scores.col(a).head(n).squaredNorm();
  }
  return {adjoint_times(scores, scores), doubt};
}

}  // namespace qestim::detail

qestim::RealMatrix qestim::gaussian_fisher(const GaussianJet& state) {
  return detail::gaussian_information(state).fisher;
}
