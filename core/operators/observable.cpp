#include "core/operators/observable.hpp"

#include "core/numerics/rounding.hpp"
#include "core/operators/elements.hpp"
#include "core/operators/site_operators.hpp"

namespace qestim::detail {
namespace {

double real_product(const Matrix& one, const Matrix& other) {
  return one.conjugate().cwiseProduct(other).sum().real();
}

}  // namespace

Observable::Observable(const SparseMatrix& op)
    : diagonal_(Vector(op.diagonal()).real()), rest_(op) {
  rest_.prune([](Index row, Index column, Complex) { return row != column; });
}

Matrix Observable::image_of(const Matrix& x, double shift) const {
  Matrix image(x.rows(), x.cols());
  for (Index column = 0; column < x.cols(); ++column) {
    for (Index row = 0; row < x.rows(); ++row) {
      Complex sum = (diagonal_[row] - shift) * x(row, column);
      for (SparseMatrix::InnerIterator entry(rest_, row); entry; ++entry)
        sum += entry.value() * x(entry.col(), column);
      image(row, column) = sum;
    }
  }
  return image;
}

double Observable::squared_size(double shift) const {
  return (diagonal_.array() - shift).square().sum() + rest_.squaredNorm();
}

std::pair<double, double> Observable::trace_with(const Matrix& x, double shift) const {
  double sum = 0;
  double size = 0;
  const auto add = [&](Complex a, Complex b) {
    sum += a.real() * b.real() - a.imag() * b.imag();
    size += Magnitude()(a) * Magnitude()(b);
  };
  for (Index row = 0; row < x.rows(); ++row) {
    add(diagonal_[row] - shift, x(row, row));
    for (SparseMatrix::InnerIterator entry(rest_, row); entry; ++entry)
      add(entry.value(), x(entry.col(), row));
  }
  return {sum, size};
}

double Observable::mean_in(const StateJet& state, double shift) const {
  return state.is_ket() ? real_product(state.rho, image_of(state.rho, shift))
                        : trace_with(state.rho, shift).first;
}

void Observable::read_ket(const StateJet& state, Readings& readings) const {
  double squared_terms = 0;
  for (Index row = 0; row < dimension(); ++row) {
    double size = std::abs(diagonal_[row] - readings.mean) * Magnitude()(state.rho(row, 0));
    for (SparseMatrix::InnerIterator entry(rest_, row); entry; ++entry)
      size += Magnitude()(entry.value()) * Magnitude()(state.rho(entry.col(), 0));
    squared_terms += size * size;
  }
  const double rounding = kRounding * std::sqrt(squared_terms);
  const double spread = readings.images.norm();
  // As for a POVM, the noise of a ket moves the variance and the slope together.
  const double blur = rounding + state.noise * std::sqrt(squared_size(readings.mean));
  readings.values(0, 0) = spread * spread;
  readings.errors(0, 0) = 2 * spread * rounding + blur * blur;
  for (Index a = 0; a < std::ssize(state.drho); ++a) {
    readings.values(0, 1 + a) = 2 * real_product(readings.images, state.drho[a]);
    readings.errors(0, 1 + a) = 2 * (rounding + state.noise * spread) * state.drho[a].norm();
  }
}

SparseMatrix Observable::shifted(double shift) const {
  SparseMatrix own = identity_operator(dimension());
  own.coeffs() = (diagonal_.array() - shift).cast<Complex>();
  return own + rest_;
}

void Observable::read_blocks(const StateJet& state, Readings& readings) const {
  const SpinBlocks& blocks = *state.blocks;
  const double rough = trace_in_blocks(blocks, shifted(0), state.rho).first;
  readings.mean = rough + trace_in_blocks(blocks, shifted(rough), state.rho).first;
  const SparseMatrix centred = shifted(readings.mean);
  // That of one block, as the errors of each are in proportion to its weight.
  const double size = squared_size(readings.mean) / double(blocks.count());
  readings.values.resize(1, 1 + std::ssize(state.drho));
  readings.errors.resize(1, readings.values.cols());
  for (Index part = 0; part < readings.values.cols(); ++part) {
    const Matrix& x = part_of(state, part);
    const auto [value, terms] =
        trace_in_blocks(blocks, part == 0 ? SparseMatrix(centred * centred) : centred, x);
    readings.values(0, part) = value;
    readings.errors(0, part) =
        kRounding * terms +
        state.noise * (part == 0 ? size : std::sqrt(size * x.cwiseAbs2().maxCoeff()));
  }
}

void Observable::read(const StateJet& state, Readings& readings) const {
  if (state.blocks) return read_blocks(state, readings);
  // A second pass removes what the error of the state's norm makes of a large mean.
  const double rough = mean_in(state, 0);
  const double mean = readings.mean = rough + mean_in(state, rough);
  readings.images = image_of(state.rho, mean);
  readings.values.resize(1, 1 + std::ssize(state.drho));
  readings.errors.resize(1, readings.values.cols());
  if (state.is_ket()) return read_ket(state, readings);
  const double size = squared_size(mean);
  const auto [variance, terms] = trace_with(readings.images, mean);
  readings.values(0, 0) = variance;
  readings.errors(0, 0) = kRounding * terms + state.noise * size;
  for (Index a = 0; a < std::ssize(state.drho); ++a) {
    const auto [slope, slope_terms] = trace_with(state.drho[a], mean);
    readings.values(0, 1 + a) = slope;
    readings.errors(0, 1 + a) =
        kRounding * slope_terms +
        state.noise * std::sqrt(size * state.drho[a].cwiseAbs2().maxCoeff());
  }
}

// Neither the variance nor a slope changes with the shift m, to first order.
void Observable::pull_back(const StateJet& state, const Readings& readings,
                           const RealMatrix& by_values, StateJet& gradient) const {
  if (state.blocks) {
    gradient = zero_blocks(state.blocks, state.drho.size());
    const SparseMatrix centred = shifted(readings.mean);
    for (Index part = 0; part < by_values.cols(); ++part) {
      add_in_blocks(*state.blocks, by_values(0, part),
                    part == 0 ? SparseMatrix(centred * centred) : centred, part_of(gradient, part));
    }
    return;
  }
  gradient.drho.resize(state.drho.size());
  const Matrix factor = state.is_ket()
                            ? Matrix(2 * readings.images)
                            : image_of(Matrix::Identity(dimension(), dimension()), readings.mean);
  Matrix mixture = by_values(0, 0) * factor;
  for (Index a = 0; a < std::ssize(state.drho); ++a) {
    gradient.drho[a] = by_values(0, 1 + a) * factor;
    if (state.is_ket()) mixture += 2 * by_values(0, 1 + a) * state.drho[a];
  }
  gradient.rho = image_of(mixture, readings.mean);
}

double Observable::slope_along(const StateJet& state, const RealMatrix& by_values,
                               const SparseMatrix& change) const {
  if (by_values.size() == 0) return 0;
  const Observable moved(change);
  Readings readings;
  read(state, readings);
  // The derivative of the variance is Re Tr 2 dO A rho.
  Matrix mixture = 2 * by_values(0, 0) * readings.images;
  for (Index a = 0; a < std::ssize(state.drho); ++a)
    mixture += (state.is_ket() ? 2 : 1) * by_values(0, 1 + a) * state.drho[a];
  return state.is_ket() ? real_product(mixture, moved.image_of(state.rho, 0))
                        : moved.trace_with(mixture, 0).first;
}

double Observable::growth(const Readings& readings, const Matrix& derivative) const {
  const double size = squared_size(readings.mean);
  return size > 0 ? image_of(derivative, readings.mean).squaredNorm() / size : 0;
}

double Observable::growth_from_square(const Readings& readings, const StateJet& square) const {
  const SparseMatrix centred = shifted(readings.mean);
  const double size = squared_size(readings.mean);
  return size > 0 ? trace_in_blocks(*square.blocks, centred * centred, square.rho).first / size : 0;
}

}  // namespace qestim::detail
