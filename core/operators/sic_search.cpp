#include "core/operators/sic_search.hpp"

#include <numbers>

#include "core/numerics/linalg.hpp"
#include "core/numerics/products.hpp"
#include "core/numerics/random.hpp"
#include "core/operators/detector.hpp"

namespace qestim::detail {
namespace {

constexpr int kMostSicSteps = 200;
constexpr double kSicAccuracy = 1e-14;

/// exp(i pi n / d), with the angle reduced exactly.
Complex half_root(Index n, Index d) {
  return std::polar(1.0,
                    std::numbers::pi * static_cast<double>(n % (2 * d)) / static_cast<double>(d));
}

/// The eigenspace of eigenvalue 1 of Zauner's unitary, whose cube is the identity.
Matrix zauner_basis(Index d) {
  const Complex phase = half_root(d - 1, 12) / std::sqrt(static_cast<double>(d));
  Matrix unitary(d, d);
  for (Index k = 0; k < d; ++k) {
    for (Index j = 0; j < d; ++j) unitary(j, k) = phase * half_root((d + 1) * j * (2 * k + j), d);
  }
  const auto spectrum = hermitian_spectrum(unitary + unitary.adjoint());
  return spectrum.vectors.rightCols((spectrum.values.array() > 0).count());
}

/// A step takes of the order of d^4 operations.
int brief_search_steps(Index dimension) {
  constexpr double kWork = 2e10;
  constexpr double kMostSteps = 1000;
  return static_cast<int>(std::min(kWork / std::pow(dimension, 4), kMostSteps));
}

Vector random_ket(Index size, Random random) {
  Vector ket(size);
  for (Complex& entry : ket) entry = {random.normal(), random.normal()};
  return ket.normalized();
}

}  // namespace

Displacements::Displacements(Index dimension) : roots_(dimension) {
  for (Index k = 0; k < dimension; ++k) roots_[k] = half_root(2 * k, dimension);
}

void Displacements::apply(Index a, Index b, const Vector& ket, Eigen::Ref<Vector> moved) const {
  const Index d = roots_.size();
  for (Index k = 0, power = 0; k < d; ++k, power += power + b < d ? b : b - d) {
    moved[k + a < d ? k + a : k + a - d] = roots_[power] * ket[k];
  }
}

void Displacements::undo(Index a, Index b, const Vector& ket, Eigen::Ref<Vector> moved) const {
  const Index d = roots_.size();
  for (Index k = 0, power = 0; k < d; ++k, power += power + b < d ? b : b - d) {
    moved[k] = std::conj(roots_[power]) * ket[k + a < d ? k + a : k + a - d];
  }
}

Matrix Displacements::fourier_matrix() const {
  const Index d = roots_.size();
  return Matrix::NullaryExpr(d, d, [&](Index k, Index b) { return roots_[k * b % d]; });
}

SicError sic_error(const Vector& ket) {
  const Index d = ket.size();
  const auto levels = static_cast<double>(d);
  Eigen::ArrayXd misses =
      levels * Detector::of_orbit(ket).expectations(ket).array() - 1 / (levels + 1);
  misses[0] = 0;
  return {misses.abs().maxCoeff(),
          std::sqrt(misses.square().sum() / std::max(levels * levels - 1, 1.0))};
}

Vector briefly_searched_fiducial(Index dimension) {
  constexpr std::uint64_t kSeed = 1234;
  int steps = brief_search_steps(dimension);
  Vector best = random_ket(dimension, Random(kSeed, 0));
  if (steps == 0) return best;
  SicSearch search(dimension);
  double least = HUGE_VAL;
  for (std::uint32_t trial = 0; steps > 0; ++trial) {
    // The symmetric kets have no preferred basis, so a start in the whole space is one that does
    // not depend on the processor.
    const Vector ket = search.descend_from(random_ket(dimension, Random(kSeed, trial)), steps);
    const double error = sic_error(ket).root_mean_square;
    if (error >= least) continue;
    best = ket;
    least = error;
  }
  return best;
}

double brief_search_bytes(Index dimension) {
  // A ket for each sixth overlap, and its third in the symmetric basis.
  return brief_search_steps(dimension) > 0 ? sizeof(Complex) * std::pow(dimension, 3) * 2 / 9 : 0;
}

SicSearch::SicSearch(Index dimension) : displacements_(dimension), basis_(zauner_basis(dimension)) {
  const Index d = dimension;
  std::vector<bool> seen(d * d);
  std::vector<double> weights;
  for (Index p = 0; p < d * d; ++p) {
    if (seen[p]) continue;
    orbits_.push_back({p / d, p % d});
    double size = 0;
    // The unitary and the adjoint together generate (a, b) -> (b, b - a), of order six.
    for (Index q = p; !seen[q]; q = q % d * d + (q % d - q / d + d) % d, ++size) seen[q] = true;
    weights.push_back(std::sqrt(size));
  }
  weights_ = Eigen::Map<const RealVector>(weights.data(), static_cast<Index>(weights.size()));
  moved_.resize(d, weights_.size());
}

/// The sum of squared residuals at a normalised point. Orbit 0 is the norm itself.
double SicSearch::measure(const Vector& point) {
  ket_ = times(basis_, point);
  for (Index p = 0; p < moved_.cols(); ++p) {
    displacements_.apply(orbits_[p][0], orbits_[p][1], ket_, moved_.col(p));
  }
  overlaps_ = adjoint_times(moved_, ket_);
  residuals_ =
      weights_.array() * (overlaps_.array().abs2() - 1 / static_cast<double>(ket_.size() + 1));
  residuals_[0] = 0;
  return residuals_.squaredNorm();
}

/// The normal equations at the point last measured, for steps along the unit sphere.
void SicSearch::linearise() {
  Vector back(ket_.size());
  for (Index p = 0; p < moved_.cols(); ++p) {
    displacements_.undo(orbits_[p][0], orbits_[p][1], ket_, back);
    const Complex overlap = 2 * weights_[p] * overlaps_[p];
    moved_.col(p) = overlap * moved_.col(p) + std::conj(overlap) * back -
                    (4 * weights_[p] * std::norm(overlaps_[p])) * ket_;
  }
  const Matrix slopes = adjoint_times(basis_, moved_);
  const Eigen::Map<const RealMatrix> jacobian(reinterpret_cast<const double*>(slopes.data()),
                                              2 * slopes.rows(), slopes.cols());
  normal_matrix_ = times_adjoint(jacobian, jacobian);
  gradient_ = times(jacobian, residuals_);
}

double SicSearch::descend(Vector& point, int& steps) {
  double loss = measure(point);
  linearise();
  double damping = 1;
  while (steps > 0 && damping < 1e6) {
    --steps;
    RealMatrix damped = normal_matrix_;
    damped.diagonal().array() += damping * std::max(loss, 1e-10);
    const RealVector move = solve_positive(std::move(damped), gradient_);
    const Eigen::Map<const Vector> change(reinterpret_cast<const Complex*>(move.data()),
                                          point.size());
    const Vector next = (point - change).normalized();
    const double next_loss = measure(next);
    if (!(next_loss < loss)) {
      damping *= 4;
      continue;
    }
    const bool stuck = next_loss > (1 - 1e-3) * loss;
    point = next;
    loss = next_loss;
    if (stuck) break;
    damping /= 2;
    linearise();
  }
  return loss;
}

Vector SicSearch::descend_from(const Vector& start, int& steps) {
  Vector point = Vector(adjoint_times(basis_, start)).normalized();
  descend(point, steps);
  return Vector(times(basis_, point)).normalized();
}

std::optional<Vector> SicSearch::attempt(std::uint64_t seed, std::uint32_t trial) {
  Vector point = random_ket(basis_.cols(), Random(seed, trial));
  int steps = kMostSicSteps;
  if (descend(point, steps) > kSicAccuracy) return std::nullopt;
  Vector fiducial = Vector(times(basis_, point)).normalized();
  if (!(sic_error(fiducial).largest < kSicAccuracy)) return std::nullopt;
  return fiducial;
}

}  // namespace qestim::detail
