#include "core/states/ground.hpp"

#include <fmt/format.h>

#include <cmath>
#include <limits>

#include "core/numerics/error.hpp"
#include "core/numerics/products.hpp"
#include "core/states/levels.hpp"
#include "core/states/site_product.hpp"

namespace qestim::detail {
namespace {

/// Above this, a solver has not done what it claims.
constexpr double kMostGroundResidual = 1e-9;

class DenseGround final : public GroundSolver {
 public:
  explicit DenseGround(const Operator& hamiltonian) : levels_(levels_of(*hamiltonian.whole())) {
    ket = levels_.vectors.col(0);
    gap = levels_.values[1] - levels_.values[0];
    resolution = 1e-12;
  }

  Vector invert(const Vector& source) override {
    Matrix shares = adjoint_times(levels_.vectors, source);
    shares(0) = 0;
    for (Index k = 1; k < shares.size(); ++k) shares(k) /= levels_.values[k] - levels_.values[0];
    return times(levels_.vectors, shares);
  }

 private:
  Spectrum<Matrix> levels_;
};

void require_converged(double residual, std::string_view what) {
  if (residual <= kMostGroundResidual) return;
  throw RunError(
      fmt::format("the solver for {} has not converged: its residual is {:.2g}", what, residual));
}

/// Zero where the jet has no such derivative.
Vector slope_applied(const OperatorJet& op, std::size_t unknown, const Vector& ket) {
  return unknown < op.derivatives.size() ? applied(op.derivatives[unknown], ket)
                                         : Vector(Vector::Zero(ket.size()));
}

}  // namespace

GroundState::GroundState(const OperatorJet& hamiltonian, GroundBackend* backend)
    : hamiltonian_(hamiltonian), norm_(norm_of_hermitian(hamiltonian.value)) {
  if (norm_ == 0) throw InputError("the ground state is degenerate (its gap is 0)");
  solver_ = backend != nullptr ? backend->open_ground(hamiltonian.value)
                               : std::make_unique<DenseGround>(hamiltonian.value);
  const Vector& ket = solver_->ket;
  figures_.gap = solver_->gap;
  if (!(figures_.gap > solver_->resolution * norm_)) {
    throw InputError(
        fmt::format("the ground state is degenerate (its gap is {:.3g}, and must exceed {:.2g})",
                    std::max(figures_.gap, 0.0), solver_->resolution * norm_));
  }
  {
    const Vector image = applied(hamiltonian.value, ket);
    figures_.energy = ket.dot(image).real();
    figures_.residual = (image - figures_.energy * ket).norm() / norm_;
  }
  require_converged(figures_.residual, "the ground state");
  figures_.error = figures_.residual * norm_ / figures_.gap;
  const double largest = ket.cwiseAbs2().maxCoeff();
  while (std::norm(ket[pivot_]) < (1 - 1e-6) * largest) ++pivot_;
  for (const Operator& change : hamiltonian.derivatives) {
    Vector source = applied(change, ket);
    energy_slopes_.push_back(ket.dot(source).real());
    derivatives_.push_back(respond(std::move(source)));
  }
}

Vector GroundState::respond(Vector source) {
  const Vector& ket = solver_->ket;
  const double before = source.norm();
  source -= ket.dot(source) * ket;
  // As for an unknown that only scales the Hamiltonian: what is left is the residual of the ket.
  const double doubt = 8 * (figures_.residual + std::numeric_limits<double>::epsilon());
  if (source.norm() <= doubt * before) return Vector::Zero(ket.size());
  source = -source;
  Vector response = solver_->invert(source);
  response -= ket.dot(response) * ket;
  source -= ket.dot(source) * ket;
  source -= applied(hamiltonian_.value, response) - figures_.energy * response;
  const double residual = source.norm() / (norm_ * response.norm());
  require_converged(residual, "the ground state's response");
  figures_.residual = std::max(figures_.residual, residual);
  figures_.error = figures_.residual * norm_ / figures_.gap;
  return response;
}

// By the quotient rule, the scaled ket does not see what a slope has along the ket itself.
KetJet GroundState::slope(const OperatorJet& direction) {
  const Vector& ket = solver_->ket;
  const Complex unit = 1.0 / ket[pivot_];
  const Vector source = applied(direction.value, ket);
  const double energy_slope = ket.dot(source).real();
  const Vector moved = respond(source);
  KetJet jet{unit * (moved - unit * moved[pivot_] * ket)};
  for (std::size_t a = 0; a < std::max(derivatives_.size(), direction.derivatives.size()); ++a) {
    const bool is_held = a < derivatives_.size();
    const Vector own = is_held ? derivatives_[a] : Vector(Vector::Zero(ket.size()));
    const Vector mixed =
        respond(slope_applied(direction, a, ket) + slope_applied(hamiltonian_, a, moved) -
                (is_held ? energy_slopes_[a] : 0) * moved + applied(direction.value, own) -
                energy_slope * own);
    const Vector scaled = unit * (own - unit * own[pivot_] * ket);
    jet.emplace_back(unit * (mixed - own[pivot_] * jet[0] - moved[pivot_] * scaled -
                             unit * mixed[pivot_] * ket));
  }
  return jet;
}

KetJet GroundState::take_jet() {
  KetJet jet(1);
  jet[0] = std::move(solver_->ket);
  solver_.reset();
  const Complex unit = 1.0 / jet[0][pivot_];
  jet[0] *= unit;
  for (Vector& derivative : derivatives_) {
    derivative *= unit;
    derivative -= Complex(derivative[pivot_]) * jet[0];
    jet.push_back(std::move(derivative));
  }
  return jet;
}

}  // namespace qestim::detail
