#include "benchmarks/straight_port.hpp"

#include <Eigen/Core>
#include <unsupported/Eigen/KroneckerProduct>
#include <unsupported/Eigen/MatrixFunctions>

namespace qestim::benchmarks {

std::vector<PortModel::Dense> straight_port_forward(const PortModel& model,
                                                    std::span<const double> pulse) {
  using Eigen::kroneckerProduct;
  using Eigen::MatrixXcd;
  using Eigen::VectorXcd;
  const int d = model.dimension;
  const MatrixXcd identity = MatrixXcd::Identity(d, d);
  const auto view = [&](const PortModel::Dense& dense) {
    return MatrixXcd::Map(dense.data(), d, d);
  };
  const auto commutator = [&](const MatrixXcd& h) -> MatrixXcd {
    return std::complex<double>(0, -1) * (MatrixXcd(kroneckerProduct(identity, h)) -
                                          MatrixXcd(kroneckerProduct(h.transpose(), identity)));
  };

  MatrixXcd dissipator = MatrixXcd::Zero(d * d, d * d);
  for (const PortModel::Dense& dense : model.jumps) {
    const MatrixXcd jump = view(dense);
    const MatrixXcd loss = jump.adjoint() * jump / 2;
    dissipator += MatrixXcd(kroneckerProduct(jump.conjugate(), jump)) -
                  MatrixXcd(kroneckerProduct(identity, loss)) -
                  MatrixXcd(kroneckerProduct(loss.transpose(), identity));
  }
  std::vector<MatrixXcd> slopes;
  slopes.reserve(model.hamiltonian_derivatives.size());
  for (const auto& dense : model.hamiltonian_derivatives) slopes.push_back(commutator(view(dense)));

  const double step = model.duration / model.segments;
  VectorXcd rho = VectorXcd::Map(model.probe.data(), d * d);
  std::vector<VectorXcd> drho(slopes.size(), VectorXcd::Zero(d * d));
  for (int segment = 0; segment < model.segments; ++segment) {
    MatrixXcd hamiltonian = view(model.hamiltonian);
    for (std::size_t c = 0; c < model.controls.size(); ++c) {
      hamiltonian += pulse[c * model.segments + segment] * view(model.controls[c]);
    }
    const MatrixXcd exponential = (step * (commutator(hamiltonian) + dissipator)).exp();
    rho = exponential * rho;
    for (std::size_t a = 0; a < slopes.size(); ++a) {
      drho[a] = step * (slopes[a] * rho) + exponential * drho[a];
    }
  }
  std::vector<PortModel::Dense> jet{{rho.begin(), rho.end()}};
  for (const VectorXcd& derivative : drho) jet.emplace_back(derivative.begin(), derivative.end());
  return jet;
}

}  // namespace qestim::benchmarks
