#include "core/moments/phase_map.hpp"

#include <algorithm>
#include <numbers>

#include "core/blocks/block_state.hpp"
#include "core/generator/layout.hpp"
#include "core/model/movable.hpp"
#include "core/numerics/linalg.hpp"
#include "core/numerics/products.hpp"
#include "core/numerics/random.hpp"

namespace qestim::detail {
namespace {

/// Of a typical entry of an image: what the rounding of a few thousand radians may leave.
constexpr double kMostMisfit = 1e-11;

/// Those of the model's unitary; empty if its kets do not stay kets.
Matrix eigenvectors_of_unitary(Propagator& propagator, Index dimension) {
  Matrix unitary(dimension, dimension);
  for (Index level = 0; level < dimension; ++level) {
    const StateJet image = propagator.final_state({{Vector::Unit(dimension, level), {}}, {}, {}});
    if (!image.is_ket()) return {};
    unitary.col(level) = image.rho;
  }
  // Opposite phases would otherwise have equal real parts.
  unitary *= std::polar(1.0, std::numbers::egamma);
  return hermitian_spectrum(unitary + unitary.adjoint()).vectors;
}

}  // namespace

Matrix PhaseMap::into_basis(const Matrix& matrix) const {
  return basis_.size() == 0 ? matrix : adjoint_times(basis_, times(matrix, basis_));
}

Matrix PhaseMap::out_of_basis(const Matrix& matrix) const {
  return basis_.size() == 0 ? matrix : times(basis_, times_adjoint(matrix, basis_));
}

std::optional<PhaseMap> PhaseMap::fit(const Images& images, const Matrix& basis, Index dimension,
                                      const RealVector& sizes) {
  const auto probe_of = [&](const Matrix& entries) {
    return StateJet{basis.size() == 0 ? entries.normalized() : times(basis, entries.normalized()),
                    {}};
  };
  PhaseMap map(basis);
  StateJet& factors = map.factors_ = images(probe_of(Vector::Ones(dimension)));
  for (Index part = 0; part <= std::ssize(factors.drho); ++part) {
    part_of(factors, part) = double(dimension) * map.into_basis(part_of(factors, part));
  }
  Vector entries(dimension);
  Random random(0);
  for (Complex& entry : entries) {
    const double size = 1 + random.uniform();
    entry = std::polar(size, 2 * std::numbers::pi * random.uniform());
  }
  const StateJet probe = probe_of(entries);
  const StateJet found = images(probe);
  const StateJet foreseen = map.apply(probe);
  for (Index part = 0; part <= std::ssize(found.drho); ++part) {
    const double misfit = (part_of(found, part) - part_of(foreseen, part)).cwiseAbs().maxCoeff();
    if (!(misfit <= kMostMisfit * sizes[part] / double(dimension))) return std::nullopt;
  }
  return map;
}

StateJet PhaseMap::apply(const StateJet& probe) const {
  const Matrix rho = into_basis(density_jet(probe).rho);
  StateJet images = factors_;
  for (Index part = 0; part <= std::ssize(images.drho); ++part) {
    part_of(images, part) = out_of_basis(part_of(factors_, part).cwiseProduct(rho));
  }
  images.noise += probe.noise;
  return images;
}

Matrix PhaseMap::apply_adjoint(const Costate& costate) const {
  Matrix sum = Matrix::Zero(factors_.rho.rows(), factors_.rho.cols());
  for (Index part = 0; part <= std::ssize(factors_.drho); ++part) {
    sum += part_of(factors_, part).conjugate().cwiseProduct(into_basis(part_of(costate, part)));
  }
  return out_of_basis(sum);
}

std::optional<Matrix> find_phase_basis(const Model& model,
                                       const std::vector<double>& other_values) {
  // This runs while a job is read.
  constexpr Index kMostLevels = 1024;
  constexpr double kMostWork = 1e9;
  const Index d = model.dimension;
  // Steps and members that adapt to the probe would not make one map for all probes.
  if (d > kMostLevels || model.has_memory() || model.depends_on_time() || model.settles ||
      model.control_count() > 0 || model.blocks() || model.observed ||
      model.final_dimension() != d || model.movable->probe) {
    return std::nullopt;
  }
  const StateJet ket{Vector::Unit(d, 0), {}};
  const double work = propagation_cost(model, {}, {{}, &ket}, false).multiply_adds;
  if (work > kMostWork) return std::nullopt;
  const std::unique_ptr<Propagator> propagator = make_propagator(model, {});
  const auto images = [&](const StateJet& probe) {
    const auto image_at = [&](const std::vector<double>& values) {
      return density_jet(propagator->final_state({probe, {}, {}, values})).rho;
    };
    return StateJet{image_at({}), {image_at(other_values)}};
  };
  const auto fits = [&](const Matrix& basis) {
    return PhaseMap::fit(images, basis, d, RealVector::Ones(2)).has_value();
  };
  try {
    if (fits({})) return Matrix();
    if (double(d) * (work + 20 * double(d * d)) > kMostWork) return std::nullopt;
    Matrix basis = eigenvectors_of_unitary(*propagator, d);
    if (basis.size() > 0 && fits(basis)) return basis;
  } catch (const RunError&) {
    // These values are no points of the grid, so the task need not fail.
    return std::nullopt;
  }
  return std::nullopt;
}

}  // namespace qestim::detail
