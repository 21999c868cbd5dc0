#pragma once

#include <Eigen/Core>
#include <complex>
#include <memory>
#include <tuple>
#include <utility>
#include <vector>

namespace qestim {

using Complex = std::complex<double>;
using Index = Eigen::Index;
using Matrix = Eigen::MatrixXcd;
using Vector = Eigen::VectorXcd;
using RealMatrix = Eigen::MatrixXd;
using RealVector = Eigen::VectorXd;

namespace detail {
struct SealedSpectrum;
class SpinBlocks;
}  // namespace detail

/// A state and its derivative by each unknown.
struct StateJet {
  /// A density matrix, or a single column: the normalised ket of a pure state.
  Matrix rho;
  /// One per unknown, each of the shape of `rho`.
  std::vector<Matrix> drho;
  /// The absolute error of the entries of `rho` beyond their own rounding. Eigenvalues and
  /// probabilities below it cannot be told from zero.
  double noise = 0;
  /// For the library's own use: the exact eigenvalues of a thermal state.
  std::shared_ptr<const detail::SealedSpectrum> spectrum = nullptr;
  /// Likewise. If it is set, the matrices are packed: see core/blocks/block_state.hpp.
  std::shared_ptr<const detail::SpinBlocks> blocks = nullptr;

  [[nodiscard]] bool is_ket() const { return rho.cols() == 1; }

  /// A structured binding takes the first three members.
  template <std::size_t kPlace>
  [[nodiscard]] auto& get() & {
    return std::get<kPlace>(std::tie(rho, drho, noise));
  }
  template <std::size_t kPlace>
  [[nodiscard]] const auto& get() const& {
    return std::get<kPlace>(std::tie(rho, drho, noise));
  }
  template <std::size_t kPlace>
  [[nodiscard]] auto&& get() && {
    return std::move(get<kPlace>());
  }
};

/// The elements of a measurement: positive matrices that sum to the identity.
using Povm = std::vector<Matrix>;

}  // namespace qestim

template <>
struct std::tuple_size<qestim::StateJet> : std::integral_constant<std::size_t, 3> {};
template <std::size_t kPlace>
struct std::tuple_element<kPlace, qestim::StateJet>
    : std::tuple_element<kPlace, std::tuple<qestim::Matrix, std::vector<qestim::Matrix>, double>> {
};
