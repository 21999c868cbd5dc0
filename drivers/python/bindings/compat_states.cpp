#include <bit>

#include "core/bounds/squeezing.hpp"
#include "core/information/information.hpp"
#include "core/numerics/error.hpp"
#include "core/numerics/linalg.hpp"
#include "core/operators/sun.hpp"
#include "drivers/python/bindings/compat.hpp"

namespace qestim::detail::compat {
namespace {

/// A function of a Hermitian matrix, from that of each eigenvalue.
Matrix with_values(const Spectrum<Matrix>& spectrum, const Vector& values) {
  const Matrix scaled = spectrum.vectors * values.asDiagonal();
  Matrix result;
  times_adjoint(scaled, spectrum.vectors, result);
  return result;
}

Matrix sandwich(const Matrix& outer, const Matrix& inner) {
  Matrix half;
  Matrix result;
  times(outer, inner, half);
  times_adjoint(half, outer, result, Symmetry::kHermitian);
  return result;
}

RealVector above(const RealVector& values, double least) {
  return (values.array() > least).select(values, 0);
}

double eigenvalue_rounding(const RealVector& values) {
  return kRounding * static_cast<double>(values.size()) * values.cwiseAbs().maxCoeff();
}

void make_hermitian(Matrix& matrix) { matrix = (matrix / 2 + matrix.adjoint() / 2).eval(); }

/// Compares the terms of the quantum Fisher information with and without the eigenvalues up to
/// `eps`.
bool cut_loses_information(const Spectrum<Matrix>& spectrum, const Matrix& derivative, double eps) {
  const Matrix slopes = adjoint_times(spectrum.vectors, times(derivative, spectrum.vectors));
  const RealVector whole = above(spectrum.values, 0);
  const RealVector cut = above(spectrum.values, eps);
  const double rounding = eigenvalue_rounding(spectrum.values);
  double kept = 0;
  double change = 0;
  for (Index j = 0; j < cut.size(); ++j) {
    for (Index i = 0; i < cut.size(); ++i) {
      const double square = std::norm(slopes(i, j));
      const double sum = whole[i] + whole[j];
      const double term = cut[i] + cut[j] > 0 ? square / (cut[i] + cut[j]) : 0;
      kept += term;
      // Of eigenvalues that rounding hides, it is only certain that they are below eps.
      change += std::abs(square / (sum > rounding ? sum : std::max(eps, rounding)) - term);
    }
  }
  return matters(change, kept, 0);
}

}  // namespace

std::string fault_of(const std::function<void()>& check) {
  try {
    check();
    return {};
  } catch (const InputError& error) {
    return error.what();
  }
}

std::pair<StateJet, bool> cleaned(StateJet state, std::optional<double> eps) {
  make_hermitian(state.rho);
  std::ranges::for_each(state.drho, make_hermitian);
  if (!eps) return {std::move(state), false};
  const Spectrum<Matrix> spectrum = hermitian_spectrum(state.rho);
  if (spectrum.values[0] > *eps) return {std::move(state), false};
  state.rho = with_values(spectrum, above(spectrum.values, *eps).cast<Complex>());
  // The new zeros come back from the next diagonalisation as rounding errors.
  state.noise = std::min(*eps, eigenvalue_rounding(spectrum.values));
  const bool loses = std::ranges::any_of(state.drho, [&](const Matrix& derivative) {
    return cut_loses_information(spectrum, derivative, *eps);
  });
  return {std::move(state), loses};
}

RealMatrix measured_information(const StateJet& state, const Detector& povm, double eps) {
  return ClassicalInformation(Division::kPlain).compute(state, povm, eps);
}

RealMatrix counted_information(const RealVector& probabilities, const RealMatrix& slopes,
                               double eps) {
  const RealVector kept = above(probabilities, eps);
  const double total = kept.sum();
  if (total == 0) return RealMatrix::Zero(slopes.cols(), slopes.cols());
  return classical_fisher(RealVector(kept / total), slopes) / total;
}

StateJet any_bloch_state(const RealVector& vector, const RealMatrix& slopes) {
  // The map is affine, so the vector can pass as one more derivative at the centre of the ball.
  RealMatrix all(vector.size(), slopes.cols() + 1);
  all << slopes, vector;
  StateJet state = bloch_state(RealVector::Zero(vector.size()), all);
  state.rho += state.drho.back();
  state.drho.pop_back();
  return state;
}

double squeezing(const Matrix& state, bool per_spin, bool wineland) {
  const int spins = std::countr_zero(static_cast<std::size_t>(state.rows()));
  const Space space =
      per_spin ? Space(spins, {Site::Kind::kSpin, 2}) : Space(1, {Site::Kind::kSpin, state.rows()});
  const Squeezing both = squeezing_in(space, {state, {}});
  return wineland ? both.wineland : both.kitagawa_ueda;
}

double fidelity(const Matrix& a, const Matrix& b) {
  // The root of a rounding error would spoil half the digits.
  const Spectrum<Matrix> first = hermitian_spectrum(a);
  const double rounding = eigenvalue_rounding(first.values);
  const Matrix root = with_values(first, above(first.values, rounding).cwiseSqrt().cast<Complex>());
  const RealVector squares = hermitian_spectrum(sandwich(root, b)).values;
  return std::pow(above(squares, rounding * b.norm()).cwiseSqrt().sum(), 2);
}

Povm rotated(Povm povm, const RealVector& angles) {
  const Index dimension = povm.front().rows();
  const Index generators = angles.size() - 1;
  Matrix unitary = Matrix::Identity(dimension, dimension);
  for (Index k = 0; k < generators; ++k) {
    const auto spectrum =
        hermitian_spectrum(su_combination(RealVector::Unit(generators, k), dimension));
    const Vector phases = (Complex(0, angles[k + 1]) * spectrum.values).array().exp();
    times(Matrix(unitary), with_values(spectrum, phases), unitary);
  }
  for (Matrix& element : povm) element = sandwich(unitary, element);
  return povm;
}

}  // namespace qestim::detail::compat
