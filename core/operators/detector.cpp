#include "core/operators/detector.hpp"

#include <numeric>

#include "core/numerics/products.hpp"
#include "core/numerics/rounding.hpp"
#include "core/operators/elements.hpp"

namespace qestim::detail {
namespace {

/// Up to so many levels, matrices are quicker to read than any form that calls BLAS.
constexpr Index kFewLevels = 4;

std::vector<Index> first_indices(Index count) {
  std::vector<Index> indices(count);
  std::iota(indices.begin(), indices.end(), 0);
  return indices;
}

}  // namespace

Matrix DetectorSlope::times_part(const Matrix& a, Index part) const {
  const Matrix& factor = part_of(*state, part);
  if (!state->is_ket()) return times(a, factor);
  Matrix product = times_adjoint(times(a, factor), state->rho);
  if (part > 0) product += times_adjoint(times(a, state->rho), factor);
  return product;
}

DetectorCost DetectorCost::of_matrices(double dimension, double outcomes) {
  const double entries = outcomes * dimension * dimension;
  return {outcomes, sizeof(Complex) * (entries + outcomes * dimension), 8 * entries, 8 * entries};
}

DetectorCost DetectorCost::of_vectors(double dimension, double outcomes) {
  if (dimension <= kFewLevels) return of_matrices(dimension, outcomes);
  const double entries = outcomes * dimension;
  // The vectors and their moduli, and the images of both under a density matrix.
  return {outcomes, 2 * (sizeof(Complex) + sizeof(double)) * entries, 8 * entries,
          2 * entries * dimension + 8 * entries, true};
}

DetectorCost DetectorCost::of_orbit(double dimension) {
  const double square = dimension * dimension;
  if (dimension <= kFewLevels) return of_matrices(dimension, square);
  return {square, 3 * sizeof(Complex) * square, (dimension + 20) * square,
          (6 * dimension + 20) * square, true};
}

double DetectorCost::bytes_in_use(double unknowns) const {
  constexpr double kTables = 5;
  return bytes + kTables * sizeof(double) * outcomes * (unknowns + 1);
}

Detector::Detector(Povm elements) {
  if (!elements.empty()) elements_ = make_matrix_elements(std::move(elements));
}

Detector Detector::of_vectors(Matrix vectors) {
  const Detector detector(make_vector_elements(std::move(vectors)));
  return detector.dimension() <= kFewLevels ? Detector(detector.elements()) : detector;
}

Detector Detector::of_levels(Index dimension) {
  return Detector(make_level_elements(dimension, first_indices(dimension)));
}

Detector Detector::of_orbit(const Vector& fiducial, std::string caveat) {
  Detector detector(make_orbit_elements(fiducial));
  if (fiducial.size() <= kFewLevels) detector = detector.elements();
  detector.caveat_ = std::move(caveat);
  return detector;
}

std::size_t Detector::size() const { return empty() ? 0 : elements_->outcomes(); }
Index Detector::dimension() const { return elements_->dimension(); }
DetectorCost Detector::cost() const { return empty() ? DetectorCost{} : elements_->cost(); }
const RealVector& Detector::traces() const { return elements_->traces(); }

void Detector::read(const StateJet& state, Readings& readings) const {
  const Index parts = 1 + std::ssize(state.drho);
  const RealVector& trace = traces();
  readings.values.resize(trace.size(), parts);
  readings.errors.resize(trace.size(), parts);
  if (state.is_ket()) elements_->read_ket(state, readings);
  for (Index part = 0; part < parts; ++part) {
    const Matrix& matrix = part_of(state, part);
    const auto entries =
        RealVector::Map(&reinterpret_cast<const double&>(matrix(0, 0)), 2 * matrix.size());
    const double noise = part == 0 ? state.noise : state.noise * entries.cwiseAbs().maxCoeff();
    auto values = readings.values.col(part);
    auto errors = readings.errors.col(part);
    if (!state.is_ket()) {
      elements_->read_matrix(matrix, values, errors);
      errors = kRounding * errors + noise * trace;
    } else if (part == 0) {
      // The noise of a ket moves p and dp together, as those of a neighbouring ket, so it cannot
      // lift their ratio above the quantum limit. Only the rounding of the sums can.
      errors = kRounding * errors + noise * noise * trace;
    } else {
      values *= 2;
      errors = 2 * (kRounding * errors + noise * readings.sizes.col(0).head(trace.size()));
    }
  }
}

void Detector::pull_back(const StateJet& state, const Readings& readings,
                         const RealMatrix& by_values, StateJet& gradient) const {
  gradient.drho.resize(state.drho.size());
  for (Index part = 0; part < by_values.cols(); ++part) {
    Matrix& by_part = part_of(gradient, part);
    by_part.setZero(state.rho.rows(), state.rho.cols());
    if (!state.is_ket()) elements_->add_weighted(by_values.col(part), by_part);
  }
  if (state.is_ket()) elements_->pull_back_ket(state, readings, by_values, gradient);
}

RealVector Detector::expectations(const Matrix& a) const {
  Readings readings;
  read({a, {}}, readings);
  return readings.values;
}

Matrix Detector::weighted_sum(const RealVector& weights) const {
  Matrix sum = Matrix::Zero(dimension(), dimension());
  elements_->add_weighted(weights, sum);
  return (sum + sum.adjoint()) / 2;
}

Detector Detector::only(std::span<const Index> outcomes) const {
  return Detector(elements_->only(outcomes));
}

Detector Detector::rotated(const Matrix& unitary) const {
  if (const Matrix own = vectors(); own.size() > 0) return of_vectors(adjoint_times(unitary, own));
  Povm turned = elements();
  for (Matrix& matrix : turned) {
    const Matrix product = times(adjoint_times(unitary, matrix), unitary);
    matrix = (product + product.adjoint()) / 2;
  }
  return turned;
}

Matrix Detector::element(Index outcome) const { return elements_->element(outcome); }

Povm Detector::elements() const {
  Povm all(size());
  for (Index y = 0; y < std::ssize(all); ++y) all[y] = element(y);
  return all;
}

Matrix Detector::vectors() const { return elements_->vectors(first_indices(std::ssize(*this))); }

}  // namespace qestim::detail
