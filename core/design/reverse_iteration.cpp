#include "core/design/reverse_iteration.hpp"

#include <algorithm>

#include "core/blocks/block_state.hpp"
#include "core/information/information.hpp"
#include "core/numerics/linalg.hpp"
#include "core/numerics/products.hpp"
#include "core/operators/site_operators.hpp"
#include "core/steppers/exponential_action.hpp"

namespace qestim::detail {
namespace {

Matrix pull_back_to_probe(Propagator& propagator, std::span<const double> pulse, StateJet probe,
                          const CostateFunction& costate_of) {
  probe.drho = {Matrix::Zero(probe.rho.rows(), probe.rho.cols())};
  const Shot shot{pulse, &probe};
  return std::move(propagator.differentiate({&shot, 1}, costate_of, {}).front().rho);
}

/// The forward pass gives dU ket, and the backward pass applies U'.
Vector apply_generator(Propagator& propagator, std::span<const double> pulse, const Vector& ket) {
  return pull_back_to_probe(propagator, pulse, {ket, {}}, [](std::size_t, const StateJet& state) {
    return Costate{Complex(0, 1) * state.drho[0], {Matrix::Zero(state.rho.rows(), 1)}};
  });
}

/// The kets that a probe can be.
SparseMatrix probe_basis(const Propagator& propagator, Index levels) {
  return propagator.blocks() ? propagator.blocks()->basis_of(0) : identity_operator(levels);
}

/// In that basis.
Matrix reward_of(Propagator& propagator, std::span<const double> pulse, const Vector& ket) {
  const auto costate_of = [](std::size_t, const StateJet& state) { return sld_costate(state); };
  const SharedBlocks blocks = propagator.blocks();
  if (!blocks) return pull_back_to_probe(propagator, pulse, {ket * ket.adjoint(), {}}, costate_of);
  const Matrix reward =
      pull_back_to_probe(propagator, pulse, packed({ket, {}}, blocks), costate_of);
  return block_of({reward, {}, 0, nullptr, blocks}, 0).rho;
}

}  // namespace

Costate sld_costate(const StateJet& state) {
  const StateJet density = state.is_ket() ? as_density(state) : state;
  SldInformation information(Division::kGuarded);
  information.compute(density);
  Costate costate;
  information.differentiate(density, RealMatrix::Ones(1, 1), costate);
  return costate;
}

Vector reverse_step(Propagator& propagator, std::span<const double> pulse, const Vector& ket,
                    Backend* backend) {
  const Matrix reward = reward_of(propagator, pulse, ket);
  const SparseMatrix basis = probe_basis(propagator, ket.size());
  const Vector best = backend != nullptr
                          ? backend->leading_eigenvector(reward, basis.adjoint() * ket)
                          : Vector(hermitian_spectrum(reward).vectors.rightCols(1));
  return basis * best;
}

Vector unitary_reverse_step(Propagator& propagator, std::span<const double> pulse,
                            const Vector& ket) {
  constexpr Index kKrylovLength = 48;
  // The error of the information is of the order of this squared.
  constexpr double kClosed = 1e-7;
  const Index most = std::min(kKrylovLength, ket.size());
  Matrix basis(ket.size(), most);
  RealMatrix projected = RealMatrix::Zero(most, most);
  basis.col(0) = ket;
  Index length = 1;
  double widest = 0;
  for (;; ++length) {
    Vector image = apply_generator(propagator, pulse, basis.col(length - 1));
    const double mean = basis.col(length - 1).dot(image).real();
    projected(length - 1, length - 1) = mean;
    for (int pass = 0; pass < 2; ++pass) {
      image -= basis.leftCols(length) * (basis.leftCols(length).adjoint() * image).eval();
    }
    const double coupling = image.norm();
    widest = std::max(widest, coupling);
    if (length == most || !(coupling > kClosed * widest + 1e-14 * std::abs(mean))) break;
    projected(length, length - 1) = coupling;
    basis.col(length) = image / coupling;
  }
  const RealMatrix ritz = symmetric_spectrum(projected.topLeftCorner(length, length)).vectors;
  const Vector extremes = (ritz.col(0) + ritz.col(length - 1)).cast<Complex>();
  return (basis.leftCols(length) * extremes).normalized();
}

Vector limited_reverse_step(Propagator& propagator, std::span<const double> pulse,
                            const Vector& ket, bool is_unitary, const ProbeRegion& region) {
  if (!is_unitary) {
    const Matrix reward = reward_of(propagator, pulse, ket);
    const SparseMatrix basis = probe_basis(propagator, ket.size());
    const auto rewarded = [&](const Matrix& kets) -> Matrix {
      return basis * times(reward, Matrix(basis.adjoint() * kets));
    };
    return region.best_ket(rewarded, ket);
  }
  // With a = (G - <G>) ket and b = (G - <G>) a, the operator is, but for a factor,
  // |ket><b| + |b><ket| - 3 |a><a| - <a|a> |ket><ket|.
  Vector once = apply_generator(propagator, pulse, ket);
  const double mean = ket.dot(once).real();
  once -= mean * ket;
  const double spread = once.norm();
  if (!(spread > 0)) return ket;
  const Vector twice = spread * apply_generator(propagator, pulse, once / spread) - mean * once;
  Matrix left(ket.size(), 3);
  Matrix right(ket.size(), 3);
  left << ket, twice, once;
  right << twice - spread * spread * ket, ket, -3 * once;
  return region.best_ket(
      [&](const Matrix& kets) { return times(left, adjoint_times(right, kets)); }, ket);
}

}  // namespace qestim::detail
