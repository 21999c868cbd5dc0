#include "core/information/information.hpp"

namespace qestim::detail {
namespace {

/// `sum` = `scale` * sum_b coefficients[b] * operators[b].
template <class Coefficients>
void combine(double scale, const Coefficients& coefficients, const std::vector<Matrix>& operators,
             Matrix& sum) {
  sum = (scale * coefficients[0]) * operators[0];
  for (Index b = 1; b < coefficients.size(); ++b) sum += (scale * coefficients[b]) * operators[b];
}

}  // namespace

void drop_if_noise(RealMatrix& fisher, Index unknown, double rounding) {
  if (fisher(unknown, unknown) > 4 * rounding * rounding) return;
  fisher.row(unknown).setZero();
  fisher.col(unknown).setZero();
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
  std::vector<Matrix>& across = operators_[0];
  for (Index a = 0; a < fisher_.rows(); ++a) {
    across[a] = state.drho[a] - (ket.dot(state.drho[a].col(0)) / norm) * ket;
    for (Index b = 0; b <= a; ++b) {
      fisher_(a, b) = fisher_(b, a) = 4 * real_view(across[a]).dot(real_view(across[b]));
    }
  }
}

const RealMatrix& SldInformation::compute(const StateJet& state) {
  const auto unknowns = static_cast<Index>(state.drho.size());
  fisher_.setZero(unknowns, unknowns);
  if (!state.is_ket()) frames_.assign(state);
  operators_.resize(state.is_ket() ? 1 : frames_.all.size());
  for (std::vector<Matrix>& slds : operators_) slds.resize(unknowns);
  if (state.is_ket()) compute_ket(state);
  for (std::size_t k = 0; !state.is_ket() && k < operators_.size(); ++k) {
    const Eigenframe& frame = frames_.all[k];
    sld_factors(frame, division_, factors_);
    for (Index a = 0; a < unknowns; ++a) {
      operators_[k][a] = frame.derivatives[a].cwiseProduct(factors_);
      for (Index b = 0; b <= a; ++b) {
        fisher_(b, a) = fisher_(a, b) +=
            real_view(operators_[k][a]).dot(real_view(frame.derivatives[b]));
      }
    }
  }
  const double blur = blur_of(state);
  for (Index a = 0; a < unknowns; ++a) drop_if_noise(fisher_, a, blur * state.drho[a].norm());
  return fisher_;
}

void SldInformation::differentiate(const StateJet& state, const RealMatrix& by_fisher,
                                   StateJet& gradient) {
  const auto of_frame = [&](std::size_t k, StateJet& part) {
    std::vector<Matrix>& slds = operators_[k];
    const Index rows = state.is_ket() ? state.rho.rows() : frames_.all[k].size();
    part.rho.setZero(rows, state.is_ket() ? 1 : rows);
    part.drho.resize(slds.size());
    if (state.is_ket()) {
      for (Index a = 0; a < by_fisher.rows(); ++a) {
        combine(8, by_fisher.col(a), slds, part.drho[a]);
        part.rho -= state.drho[a].col(0).dot(state.rho.col(0)) * part.drho[a];
      }
      return;
    }
    for (Matrix& sld : slds) frames_.all[k].to_original(sld, sld);
    for (Index a = 0; a < by_fisher.rows(); ++a) {
      combine(2, by_fisher.col(a), slds, part.drho[a]);
      // Only the sum of these is Hermitian, but the triangle of a sum is the sum of the triangles.
      times(slds[a], part.drho[a], term_, Symmetry::kHermitian);
      part.rho -= 0.5 * term_;
    }
  };
  frames_.collect(std::cref(of_frame), state, gradient);
}

double RldInformation::doubt(Index unknown) const {
  double sum = 0;
  for (std::size_t k = 0; k < operators_.size(); ++k) {
    sum += operators_[k][unknown].rowwise().squaredNorm().dot(frames_.all[k].errors);
  }
  return sum;
}

bool RldInformation::leaves_support(Index unknown, double noise) const {
  double rounding = 0;
  for (const Eigenframe& frame : frames_.all) {
    rounding += frame.blur * frame.blur * frame.derivatives[unknown].squaredNorm();
  }
  double hidden = 0;
  for (const Eigenframe& frame : frames_.all) {
    for (Index k = 0; k < frame.size() && frame.values[k] == 0; ++k) {
      const double square = frame.derivatives[unknown].row(k).squaredNorm();
      if (square > rounding) hidden += square / frame.errors[k];
    }
  }
  return matters(hidden, fisher_(unknown, unknown).real(), noise);
}

const Matrix& RldInformation::compute(const StateJet& state) {
  const auto unknowns = static_cast<Index>(state.drho.size());
  frames_.assign(state, true);
  operators_.resize(frames_.all.size());
  fisher_.setZero(unknowns, unknowns);
  for (std::size_t k = 0; k < operators_.size(); ++k) {
    const Eigenframe& frame = frames_.all[k];
    operators_[k] = frame.derivatives;
    for (Index a = 0; a < unknowns; ++a) {
      Matrix& rld = operators_[k][a];
      for (Index i = 0; i < frame.size(); ++i) {
        const double value = frame.values[i];
        rld.row(i) *= value > 0 ? 1 / divisor(value, frame.errors[i], division_) : 0;
      }
      for (Index b = 0; b <= a; ++b) {
        fisher_(a, b) += frame.derivatives[b].conjugate().cwiseProduct(rld).sum();
        fisher_(b, a) = std::conj(fisher_(a, b));
      }
      fisher_(a, a).imag(0);
    }
  }
  first_missing_ = -1;
  for (Index a = 0; a < unknowns && first_missing_ < 0; ++a) {
    if (leaves_support(a, state.noise)) first_missing_ = a;
  }
  return fisher_;
}

void RldInformation::differentiate(const StateJet& state, const Matrix& by_fisher,
                                   StateJet& gradient) {
  const auto in_frame = [&](std::size_t k) {
    const Index size = frames_.all[k].size();
    StateJet slope{Matrix::Zero(size, size), {}};
    Matrix mixture;
    for (Index b = 0; b < by_fisher.rows(); ++b) {
      combine(1, by_fisher.row(b), operators_[k], mixture);
      slope.drho.emplace_back(mixture + mixture.adjoint());
      slope.rho -= times_adjoint(mixture, operators_[k][b]);
    }
    return slope;
  };
  frames_.pull_back(in_frame, state, gradient);
}

}  // namespace qestim::detail
