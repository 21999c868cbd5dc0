#include "core/bounds/squeezing.hpp"

#include <Eigen/Geometry>
#include <array>
#include <bit>

#include "core/blocks/block_state.hpp"
#include "core/bounds/checks.hpp"
#include "core/information/precision.hpp"
#include "core/operators/site_operators.hpp"

namespace qestim::detail {
namespace {

/// Re <A B> for Hermitian A, given B times the state.
double spin_moment(const SparseMatrix& a, const Matrix& image, const StateJet& state) {
  double sum = 0;
  for (Index i = 0; i < a.outerSize(); ++i) {
    for (SparseMatrix::InnerIterator entry(a, i); entry; ++entry) {
      const Complex partner = state.is_ket() ? image(entry.col(), 0) * std::conj(state.rho(i, 0))
                                             : image(entry.col(), i);
      sum += (entry.value() * partner).real();
    }
  }
  return sum;
}

}  // namespace

Squeezing squeezing_in(const Space& space, const StateJet& state) {
  double spins = 0;
  for (const Site& site : space) {
    if (site.kind == Site::Kind::kSpin) spins += static_cast<double>(site.ket_levels() - 1);
  }
  const std::array<SparseMatrix, 3> spin{*collective_spin(SiteOperator::kJx, space).whole(),
                                         *collective_spin(SiteOperator::kJy, space).whole(),
                                         *collective_spin(SiteOperator::kJz, space).whole()};
  Eigen::Vector3d mean;
  for (int k = 0; k < 3; ++k) {
    mean[k] = state.blocks ? trace_in_blocks(*state.blocks, spin[k], state.rho).first
                           : spin_moment(spin[k], state.rho, state);
  }
  // The direction of the mean must be good to a few digits.
  require(mean.norm() > std::min(1e3 * (state.noise + kRounding), 1e-2) * spins,
          "the mean spin is zero, so there is no direction across it in which to be squeezed");

  const auto along = [&](const Eigen::Vector3d& n) -> SparseMatrix {
    return n[0] * spin[0] + n[1] * spin[1] + n[2] * spin[2];
  };
  const Eigen::Vector3d across = mean.unitOrthogonal();
  const SparseMatrix u = along(across);
  const SparseMatrix v = along(mean.normalized().cross(across));
  const auto second_moment = [&](const SparseMatrix& a, const SparseMatrix& b) {
    if (!state.blocks) return spin_moment(a, b * state.rho, state);
    return trace_in_blocks(*state.blocks, SparseMatrix(a * b) + SparseMatrix(b * a), state.rho)
               .first /
           2;
  };
  const double uu = second_moment(u, u);
  const double uv = second_moment(v, u);
  const double vv = second_moment(v, v);
  const double variance = std::max(0.0, (uu + vv - std::hypot(uu - vv, 2 * uv)) / 2);
  return {4 * variance / spins, spins * variance / mean.squaredNorm()};
}

}  // namespace qestim::detail

qestim::Squeezing qestim::spin_squeezing(const Matrix& state, SpinBasis basis) {
  using detail::Site;
  const StateJet jet{state, {}};
  detail::check_state(jet);
  if (basis == SpinBasis::kDicke) {
    return detail::squeezing_in({Site{Site::Kind::kSpin, state.rows()}}, jet);
  }
  const auto levels = static_cast<std::size_t>(state.rows());
  detail::require(std::has_single_bit(levels), "a state of N qubits has 2^N levels");
  return detail::squeezing_in(detail::Space(std::countr_zero(levels), Site{Site::Kind::kSpin, 2}),
                              jet);
}
