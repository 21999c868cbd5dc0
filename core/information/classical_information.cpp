#include "core/information/information.hpp"
#include "core/numerics/products.hpp"

namespace qestim::detail {
namespace {

/// A sum, and the sum of the magnitudes of its terms, which its rounding scales with.
struct RoundedSum {
  double value;
  double size;
};

RoundedSum trace_of_product(const Matrix& element, const Matrix& op) {
  const auto terms = real_view(element).cwiseProduct(real_view(op));
  return {terms.sum(), terms.cwiseAbs().sum()};
}

/// Within a factor sqrt(2) of the modulus, without a root.
double magnitude(Complex z) { return std::abs(z.real()) + std::abs(z.imag()); }

}  // namespace

void ClassicalInformation::measure(const StateJet& state, const Matrix& element, Index outcome) {
  const double trace = element.diagonal().real().sum();
  const RoundedSum probability = trace_of_product(element, state.rho);
  probabilities_[outcome] = probability.value;
  errors_[outcome] = kRounding * probability.size + state.noise * trace;
  for (Index a = 0; a < slopes_.rows(); ++a) {
    const RoundedSum slope = trace_of_product(element, state.drho[a]);
    const double error = kRounding * slope.size + slope_noise_[a] * trace;
    slopes_(a, outcome) = std::abs(slope.value) > error ? slope.value : 0;
  }
}

/// The noise of a ket moves p and dp together, as those of a neighbouring ket, so it cannot lift
/// their ratio above the quantum limit. Only the rounding of the sums can.
void ClassicalInformation::measure_ket(const StateJet& state, const Matrix& element,
                                       Index outcome) {
  const auto ket = state.rho.col(0);
  auto image = images_.col(outcome);
  image.setZero();
  image_sizes_.setZero(ket.size());
  for (Index j = 0; j < ket.size(); ++j) {
    image += element.col(j) * ket[j];
    image_sizes_ += element.col(j).unaryExpr(&magnitude) * ket_sizes_[j];
  }
  const double trace = element.diagonal().real().sum();
  probabilities_[outcome] = ket.dot(image).real();
  errors_[outcome] = kRounding * ket_sizes_.dot(image_sizes_) + state.noise * state.noise * trace;
  for (Index a = 0; a < slopes_.rows(); ++a) {
    const auto derivative = state.drho[a].col(0);
    const double half = derivative.dot(image).real();
    const double error = kRounding * derivative.unaryExpr(&magnitude).dot(image_sizes_) +
                         slope_noise_[a] * image.norm();
    slopes_(a, outcome) = std::abs(half) > error ? 2 * half : 0;
  }
}

const RealMatrix& ClassicalInformation::compute(const StateJet& state, const Povm& povm) {
  const auto unknowns = static_cast<Index>(state.drho.size());
  const auto outcomes = static_cast<Index>(povm.size());
  probabilities_.resize(outcomes);
  errors_.resize(outcomes);
  slopes_.resize(unknowns, outcomes);
  scores_.setZero(unknowns, outcomes);
  slope_noise_.resize(unknowns);
  for (Index a = 0; a < unknowns; ++a) {
    slope_noise_[a] = state.noise * real_view(state.drho[a]).cwiseAbs().maxCoeff();
  }
  if (state.is_ket()) {
    images_.resize(state.rho.rows(), outcomes);
    ket_sizes_ = state.rho.col(0).unaryExpr(&magnitude);
  }
  fisher_.setZero(unknowns, unknowns);
  for (Index y = 0; y < outcomes; ++y) {
    state.is_ket() ? measure_ket(state, povm[y], y) : measure(state, povm[y], y);
    if (probabilities_[y] <= errors_[y]) continue;
    const double probability = divisor(probabilities_[y], errors_[y], division_);
    for (Index a = 0; a < unknowns; ++a) {
      scores_(a, y) = slopes_(a, y) / probability;
      for (Index b = 0; b <= a; ++b) fisher_(b, a) = fisher_(a, b) += scores_(a, y) * slopes_(b, y);
    }
  }
  return fisher_;
}

void ClassicalInformation::differentiate(const StateJet& state, const Povm& povm,
                                         const RealMatrix& by_fisher, StateJet& gradient,
                                         Povm& by_povm) {
  const Index unknowns = scores_.rows();
  by_slopes_ = 2 * by_fisher.lazyProduct(scores_);
  gradient.rho.setZero(state.rho.rows(), state.rho.cols());
  gradient.drho.resize(unknowns);
  for (Matrix& part : gradient.drho) part.setZero(state.rho.rows(), state.rho.cols());
  for (Index y = 0; y < scores_.cols(); ++y) {
    const auto by_slope = by_slopes_.col(y);
    const double by_probability = -scores_.col(y).dot(by_slope) / 2;
    if (state.is_ket()) {
      const auto ket = state.rho.col(0);
      mixture_ = by_probability / 2 * ket;
      for (Index a = 0; a < unknowns; ++a) {
        mixture_ += by_slope[a] * state.drho[a].col(0);
        gradient.drho[a] += 2 * by_slope[a] * images_.col(y);
      }
      gradient.rho += by_probability * images_.col(y);
      for (Index j = 0; j < ket.size(); ++j) gradient.rho += povm[y].col(j) * (2.0 * mixture_[j]);
      if (by_povm.empty()) continue;
      by_povm[y] = mixture_.lazyProduct(ket.adjoint()) + ket.lazyProduct(mixture_.adjoint());
    } else {
      gradient.rho += by_probability * povm[y];
      for (Index a = 0; a < unknowns; ++a) gradient.drho[a] += by_slope[a] * povm[y];
      if (by_povm.empty()) continue;
      by_povm[y] = by_probability * state.rho;
      for (Index a = 0; a < unknowns; ++a) by_povm[y] += by_slope[a] * state.drho[a];
    }
  }
}

RealMatrix ClassicalInformation::doubt(const StateJet& state, const Povm& povm) const {
  RealMatrix doubts = RealMatrix::Zero(slopes_.cols(), slopes_.rows());
  const double blur = state.noise + kRounding * static_cast<double>(state.rho.rows());
  for (Index y = 0; y < doubts.rows(); ++y) {
    for (Index a = 0; a < doubts.cols(); ++a) {
      if (probabilities_[y] > errors_[y]) {
        doubts(y, a) = scores_(a, y) * errors_[y] * scores_(a, y);
        continue;
      }
      // Where p = 0 but M d rho is not, p grows as x^2, and dp^2 / p has a limit of this order.
      const Matrix& derivative = state.drho[a];
      const double growth = real_view(derivative).dot(real_view(times(povm[y], derivative)));
      if (growth > blur * derivative.squaredNorm()) doubts(y, a) = 4 * growth;
      if (slopes_(a, y) != 0) doubts(y, a) += slopes_(a, y) * slopes_(a, y) / errors_[y];
    }
  }
  return doubts;
}

}  // namespace qestim::detail
