#include "core/operators/detector.hpp"

#include <numeric>

#include "core/numerics/products.hpp"
#include "core/numerics/rounding.hpp"
#include "core/operators/elements.hpp"
#include "core/operators/observable.hpp"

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
  if (state->blocks) return times(a, unpacked({factor, {}, 0, nullptr, state->blocks}).rho);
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

DetectorCost DetectorCost::with(const Readout& readout) const {
  // The table of counts, and those of a Fisher matrix of a few unknowns.
  constexpr double kNumbersPerRow = 24;
  const double work = readout.multiply_adds();
  return {outcomes, bytes + kNumbersPerRow * sizeof(double) * readout.most_rows(),
          ket_multiply_adds + work, matrix_multiply_adds + work, is_rank_one};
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

Detector Detector::of_entries(Index dimension, std::vector<Entries> elements) {
  return Detector(make_sparse_elements(dimension, std::move(elements)));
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

Detector Detector::of_observable(const SparseMatrix& op) {
  Detector detector;
  detector.observable_ = std::make_shared<Observable>(op);
  return detector;
}

Detector Detector::with(Readout readout) const {
  Detector detector = *this;
  detector.readout_ = std::move(readout);
  return detector;
}

Index Detector::outcomes() const {
  return readout_.is_ideal() ? Index(size()) : readout_.outcomes();
}

std::size_t Detector::size() const {
  if (is_observable()) return 1;
  return empty() ? 0 : elements_->outcomes();
}

Index Detector::dimension() const {
  return is_observable() ? observable_->dimension() : elements_->dimension();
}

DetectorCost Detector::cost() const {
  if (!is_observable()) return empty() ? DetectorCost{} : elements_->cost().with(readout_);
  const double entries = observable_->entries();
  return {1, (sizeof(Complex) + sizeof(int)) * entries, 16 * entries,
          4 * entries * double(dimension())};
}

const RealVector& Detector::traces() const { return elements_->traces(); }

void Detector::read(const StateJet& state, Readings& readings) const {
  if (is_observable()) return observable_->read(state, readings);
  read_elements(state, readings);
  if (!readout_.is_ideal()) readout_.apply(readings);
}

void Detector::read_elements(const StateJet& state, Readings& readings) const {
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
      state.blocks ? elements_->read_blocks(state.blocks, matrix, values, errors)
                   : elements_->read_matrix(matrix, values, errors);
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
                         const RealMatrix& by_values, StateJet& gradient,
                         DetectorSlope& slope) const {
  slope.state = &state;
  RealMatrix& weights = slope.weights = by_values;
  gradient.blocks = state.blocks;
  if (is_observable()) return observable_->pull_back(state, readings, weights, gradient);
  if (!readout_.is_ideal()) readout_.pull_back(readings, weights, slope.readout);
  gradient.drho.resize(state.drho.size());
  for (Index part = 0; part < weights.cols(); ++part) {
    Matrix& by_part = part_of(gradient, part);
    by_part.setZero(state.rho.rows(), state.rho.cols());
    if (state.blocks) {
      elements_->add_weighted_blocks(state.blocks, weights.col(part), by_part);
    } else if (!state.is_ket()) {
      elements_->add_weighted(weights.col(part), by_part);
    }
  }
  if (state.is_ket()) elements_->pull_back_ket(state, readings, weights, gradient);
}

double Detector::slope_along(const DetectorSlope& slope, Index outcome,
                             const SparseMatrix& change) const {
  if (slope.weights.size() == 0) return 0;
  const StateJet state = unpacked(*slope.state);
  if (is_observable()) return observable_->slope_along(state, slope.weights, change);
  double sum = 0;
  for (Index part = 0; part < slope.weights.cols(); ++part) {
    const Matrix& x = part_of(state, part);
    Complex trace = 0;
    for (Index row = 0; row < change.rows(); ++row) {
      for (SparseMatrix::InnerIterator entry(change, row); entry; ++entry) {
        trace += entry.value() * (state.is_ket() ? x(entry.col(), 0) * std::conj(state.rho(row, 0))
                                                 : x(entry.col(), row));
      }
    }
    sum += (state.is_ket() && part > 0 ? 2 : 1) * slope.weights(outcome, part) * trace.real();
  }
  return sum;
}

RealVector Detector::growths(const Readings& readings, const StateJet& state, Index unknown) const {
  StateJet derivative{state.drho[unknown], {}, 0, nullptr, state.blocks};
  if (is_observable() && !state.blocks)
    return RealVector::Constant(1, observable_->growth(readings, derivative.rho));
  const auto square = [](const Matrix& x) { return times_adjoint(x, x); };
  for (Index block = 0; state.blocks && block < state.blocks->count(); ++block) {
    if (!has_weight(derivative, block)) continue;
    set_block({square(block_of(derivative, block).rho), {}}, block, derivative);
  }
  if (is_observable())
    return RealVector::Constant(1, observable_->growth_from_square(readings, derivative));
  if (!state.blocks && !state.is_ket()) derivative.rho = square(derivative.rho);
  Readings own;
  read(derivative, own);
  return own.values;
}

RealVector Detector::expectations(const Matrix& a) const {
  Readings readings;
  read_elements({a, {}}, readings);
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
