#include "core/bounds/checks.hpp"

#include <fmt/format.h>

#include "core/numerics/error.hpp"
#include "core/numerics/linalg.hpp"
#include "core/numerics/products.hpp"

namespace qestim::detail {
namespace {

bool has_shape_of(const Matrix& matrix, const Matrix& other) {
  return matrix.rows() == other.rows() && matrix.cols() == other.cols() && matrix.allFinite();
}

bool is_self_adjoint(const Matrix& matrix) {
  return (matrix - matrix.adjoint()).norm() <= kInputTolerance * matrix.norm();
}

/// For a matrix whose entries are at most of order 1.
bool is_nearly_positive(Matrix matrix) {
  matrix.diagonal().array() += kInputTolerance;
  return is_positive_definite(matrix);
}

bool is_nearly_identity(const Matrix& matrix) {
  return (matrix - Matrix::Identity(matrix.rows(), matrix.cols())).cwiseAbs().maxCoeff() <=
         kInputTolerance;
}

}  // namespace

void require(bool condition, std::string_view complaint) {
  if (!condition) throw InputError(std::string(complaint));
}

void check_state(const StateJet& state) {
  const Matrix& rho = state.rho;
  require(rho.size() > 0 && rho.allFinite(), "the state is empty or holds NaN or infinity");
  require(state.noise >= 0 && state.noise < 1, "the state's noise must lie between 0 and 1");
  require(state.is_ket() || rho.rows() == rho.cols(), "the state is neither a column nor square");
  const double trace = state.is_ket() ? rho.squaredNorm() : rho.trace().real();
  if (!(std::abs(trace - 1) <= kInputTolerance + state.noise * static_cast<double>(rho.rows()))) {
    throw InputError(fmt::format("the state's probabilities sum to {}, not to 1", trace));
  }
  for (const Matrix& derivative : state.drho) {
    require(has_shape_of(derivative, rho), "a derivative is not finite and of the state's shape");
    require(state.is_ket() || is_self_adjoint(derivative), "a derivative is not Hermitian");
  }
  if (state.is_ket()) return;
  require(is_self_adjoint(rho), "the density matrix is not Hermitian");
  require(is_nearly_positive(rho + state.noise * Matrix::Identity(rho.rows(), rho.cols())),
          "the density matrix has a negative eigenvalue");
}

void check_povm(const Povm& povm, Index dimension) {
  Matrix sum = Matrix::Zero(dimension, dimension);
  for (const Matrix& element : povm) {
    require(has_shape_of(element, sum), "a POVM element is not finite and of the state's size");
    require(is_self_adjoint(element) && is_nearly_positive(element),
            "a POVM element is not a positive matrix");
    sum += element;
  }
  require(is_nearly_identity(sum), "the POVM's elements do not sum to the identity");
}

void check_positive(const RealMatrix& matrix, Index size, std::string_view name) {
  if (size == 0 || matrix.rows() != size || matrix.cols() != size || !matrix.allFinite()) {
    throw InputError(fmt::format("{0} must be a finite {1} x {1} matrix", name, size));
  }
  const RealVector scales = matrix.diagonal().cwiseMax(1e-300).cwiseSqrt().cwiseInverse();
  const Matrix scaled = (scales.asDiagonal() * matrix * scales.asDiagonal()).cast<Complex>();
  if (!(scaled.norm() <= 2 * static_cast<double>(size)) || !is_self_adjoint(scaled) ||
      !is_nearly_positive(scaled)) {
    throw InputError(fmt::format("{} must be symmetric and positive semidefinite", name));
  }
}

void check_weight(const RealMatrix& weight, Index unknowns) {
  require(unknowns > 0, "a bound needs at least one unknown");
  check_positive(weight, unknowns, "the weight");
  require(weight.trace() > 0, "the weight must not be zero");
}

void check_channel(const std::vector<KrausJet>& channel) {
  require(!channel.empty() && channel[0].value.size() > 0, "the channel has no Kraus operator");
  const Matrix& first = channel[0].value;
  Matrix sum = Matrix::Zero(first.cols(), first.cols());
  for (const KrausJet& kraus : channel) {
    require(has_shape_of(kraus.value, first),
            "the Kraus operators must be finite and of one shape");
    require(kraus.derivatives.size() == channel[0].derivatives.size(),
            "each Kraus operator needs one derivative per unknown");
    for (const Matrix& derivative : kraus.derivatives) {
      require(has_shape_of(derivative, first),
              "a Kraus operator's derivative is not finite and of its shape");
    }
    sum += adjoint_times(kraus.value, kraus.value);
  }
  require(is_nearly_identity(sum), "the Kraus operators do not preserve the trace");
}

}  // namespace qestim::detail
