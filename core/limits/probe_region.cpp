#include "core/limits/probe_region.hpp"

#include <algorithm>
#include <cmath>

#include "core/model/inspection.hpp"
#include "core/numerics/linalg.hpp"
#include "core/numerics/products.hpp"

namespace qestim::detail {
namespace {

/// Of an amplitude, or of a mean relative to its terms.
constexpr double kProbeRounding = 1e-13;

/// The least t > 0 at which the mean of E in ket + t step is zero, from `image` = E ket and
/// `step_image` = E step; NaN if there is none. The mean is positive at the start.
double way_to_zero_mean(const Vector& ket, const Vector& image, const Vector& step,
                        const Vector& step_image) {
  const double start = ket.dot(image).real();
  const double slope = step.dot(image).real();
  const double curvature = step.dot(step_image).real();
  const double way = start / (std::sqrt(slope * slope - start * curvature) - slope);
  return way > 0 && std::isfinite(way) ? way : NAN;
}

Complex phase_of(Complex number) { return number == 0.0 ? 1.0 : number / std::abs(number); }

/// The ket with the largest mean of `reward` among those whose mean of `excess` is not positive. It
/// leads R - m E for the m >= 0 at which that operator's largest eigenvalue is least. Tangents from
/// both sides find m, and the kets of the last two are then blended, as levels may cross there.
Vector best_within_budget(const Matrix& reward, const Matrix& excess) {
  struct Tangent {
    Vector ket;
    double reward;
    double excess;
  };
  const auto leading = [&](const Matrix& matrix) {
    const Matrix ket = hermitian_spectrum(matrix).vectors.rightCols(1);
    const auto mean = [&](const Matrix& op) { return adjoint_times(ket, times(op, ket))(0, 0); };
    return Tangent{ket, mean(reward).real(), mean(excess).real()};
  };
  Tangent dear = leading(reward);
  if (dear.excess <= 0) return dear.ket;
  Tangent cheap = leading(-excess);
  if (cheap.excess >= 0) return cheap.ket;
  constexpr int kMostTangents = 60;
  for (int count = 0; count < kMostTangents; ++count) {
    const double price = (dear.reward - cheap.reward) / (dear.excess - cheap.excess);
    Tangent next = leading(reward - price * excess);
    const double gap = next.reward - dear.reward - price * (next.excess - dear.excess);
    if (!(gap > 1e-14 * (std::abs(dear.reward) + std::abs(cheap.reward)))) break;
    (next.excess > 0 ? dear : cheap) = std::move(next);
  }
  const Vector step = phase_of(cheap.ket.dot(dear.ket)) * cheap.ket - dear.ket;
  const double way = way_to_zero_mean(dear.ket, times(excess, dear.ket), step, times(excess, step));
  return std::isnan(way) ? cheap.ket : Vector(dear.ket + way * step);
}

}  // namespace

ProbeRegion::ProbeRegion(const SparseMatrix& basis) : size_(0) { narrow(basis); }

void ProbeRegion::narrow(const SparseMatrix& basis) {
  basis_ = is_subspace() ? SparseMatrix(basis_ * basis) : basis;
  adjoint_basis_ = basis_.adjoint();
  size_ = basis.cols();
}

double ProbeRegion::limit_mean(const SparseMatrix& op, double at_most) {
  const SparseMatrix own =
      is_subspace() ? SparseMatrix(adjoint_basis_ * SparseMatrix(op * basis_)) : op;
  cheapest_ = lowest_ket(own);
  const double least = cheapest_.dot(Vector(own * cheapest_)).real();
  budget_scale_ = largest_entry(op) + std::abs(at_most);
  const double rounding = kProbeRounding * budget_scale_;
  if (least >= at_most - rounding) {
    // A budget without room is a subspace.
    if (least > at_most + rounding) size_ = 0;
    if (size_ > 0) narrow(eigenspace_below(own, least + rounding));
    return least;
  }
  SparseMatrix identity(size_, size_);
  identity.setIdentity();
  excess_ = own - at_most * identity;
  return least;
}

Matrix ProbeRegion::kets_of(Matrix coordinates) const {
  if (is_subspace()) return basis_ * coordinates;
  return coordinates;
}

Matrix ProbeRegion::coordinates_of(Matrix kets) const {
  if (is_subspace()) return adjoint_basis_ * kets;
  return kets;
}

bool ProbeRegion::admits(const Matrix& state) const {
  const Matrix half = coordinates_of(state);
  if (!((state - kets_of(half)).norm() <= kProbeRounding)) return false;
  if (!has_budget()) return true;
  const Matrix image = excess_ * half;
  const Complex mean =
      state.cols() == 1 ? adjoint_times(half, image)(0, 0) : kets_of(image).trace();
  return mean.real() <= 1e-2 * kProbeRounding * budget_scale_;
}

void ProbeRegion::confine(Vector& coordinates) const {
  if (!has_budget()) return;
  // Only rounding calls for a second turn.
  for (int turn = 0; turn < 8; ++turn) {
    const Vector ket = coordinates;
    const Vector image = excess_ * ket;
    const double mean = ket.dot(image).real() / ket.squaredNorm();
    if (mean <= 0) return;
    if (std::isnan(mean)) break;
    Vector step = mean * ket - image;
    double way = way_to_zero_mean(ket, image, step, excess_ * step);
    if (!(way * step.norm() <= ket.norm())) {
      step = phase_of(cheapest_.dot(ket)) * cheapest_;
      way = way_to_zero_mean(ket, image, step, excess_ * step);
    }
    if (std::isnan(way)) break;
    way += std::ldexp(1e-15, 2 * turn) * ket.norm() / step.norm();
    coordinates = ket + way * step;
    coordinates *= ket.norm() / coordinates.norm();
  }
  coordinates = cheapest_;
}

void ProbeRegion::linearise(const Vector& coordinates, int first, LinearLimits& rows) const {
  if (!has_budget()) return;
  const Vector image = excess_ * coordinates;
  const double square = coordinates.squaredNorm();
  const double mean = coordinates.dot(image).real() / square;
  for (int k = 0; k < size_; ++k) {
    const Complex slope = 2 / square * (image[k] - mean * coordinates[k]);
    rows.entries.push_back({first + 2 * k, slope.real()});
    rows.entries.push_back({first + 2 * k + 1, slope.imag()});
  }
  rows.end_row(-HUGE_VAL, -mean, true);
}

Vector ProbeRegion::best_ket(const KetMap& reward, const Vector& start) const {
  constexpr Index kMostCoordinates = 40;
  std::vector<KetMap> maps{[&](const Matrix& own) { return coordinates_of(reward(kets_of(own))); }};
  if (has_budget()) maps.emplace_back([&](const Matrix& own) -> Matrix { return excess_ * own; });
  const Matrix basis = size_ <= kMostCoordinates
                           ? Matrix::Identity(size_, size_)
                           : krylov_basis(coordinates_of(start), maps, kMostCoordinates);
  const Matrix within = adjoint_times(basis, maps[0](basis));
  const Vector best = has_budget()
                          ? best_within_budget(within, adjoint_times(basis, maps[1](basis)))
                          : Vector(hermitian_spectrum(within).vectors.rightCols(1));
  return kets_of(times(basis, best)).normalized();
}

}  // namespace qestim::detail
