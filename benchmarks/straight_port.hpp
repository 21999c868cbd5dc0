#pragma once

#include <complex>
#include <span>
#include <vector>

// The speed baseline: the paper's algorithm in Eigen. It is compiled for this processor alone, so
// it shares no Eigen type with the rest of the program.

namespace qestim::benchmarks {

/// Every matrix is dense and column-major.
struct PortModel {
  using Dense = std::vector<std::complex<double>>;
  int dimension;
  int segments;
  double duration;
  Dense probe;
  Dense hamiltonian;
  std::vector<Dense> hamiltonian_derivatives;
  std::vector<Dense> controls;
  /// With the root of the rate included.
  std::vector<Dense> jumps;
};

/// Per step: form the complex Liouvillian, take its exponential, and apply the first-order
/// recursion for the derivatives. Returns the final state, then its derivatives.
[[nodiscard]] std::vector<PortModel::Dense> straight_port_forward(const PortModel& model,
                                                                  std::span<const double> pulse);

}  // namespace qestim::benchmarks
