#include "core/design/moved_design.hpp"

#include "core/generator/layout.hpp"
#include "core/numerics/products.hpp"

namespace qestim::detail {
namespace {

Matrix made_hermitian(const Matrix& matrix) { return (matrix + matrix.adjoint()) / 2; }

/// An array keeps its entries in order, but a list may stand as a row.
TableJet moved_table(MovableArrays& arrays, const TableJet& given, std::span<const double> values) {
  const auto real_table = [&](const Matrix& table) -> RealMatrix {
    return RealMatrix(table.real()).reshaped(given.value.rows(), given.value.cols());
  };
  const ArrayJet& jet = arrays.at(values).front();
  TableJet table{real_table(jet.rho).cwiseMax(0)};
  for (const Matrix& derivative : jet.drho) table.derivatives.push_back(real_table(derivative));
  return table;
}

void pull_back_table(MovableArrays& arrays, const TableJet& by_table,
                     std::span<const double> values, std::span<double> by_values) {
  if (by_table.empty()) return;
  const Matrix& shape = arrays.at(values).front().rho;
  const auto shaped = [&](const RealMatrix& table) -> Matrix {
    return table.reshaped(shape.rows(), shape.cols()).cast<Complex>();
  };
  ArrayJet slope{shaped(by_table.value), {}};
  for (const RealMatrix& derivative : by_table.derivatives)
    slope.drho.push_back(shaped(derivative));
  arrays.pull_back(values, {&slope, 1}, by_values);
}

/// The part of the density matrix that a column of a slope's weights belongs to.
const Matrix& order_of(const StateJet& state, Index order) {
  return order == 0 ? state.rho : state.drho[order - 1];
}

void pull_back_elements(MovableArrays& elements, const DetectorSlope& slope,
                        std::span<const double> values, std::span<double> by_values) {
  const StateJet state = density_jet(*slope.state);
  const Matrix zero = Matrix::Zero(state.rho.rows(), state.rho.rows());
  std::vector<ArrayJet> by_elements(slope.weights.rows(), {zero, {}});
  for (Index y = 0; y < slope.weights.rows(); ++y) {
    for (Index order = 0; order < slope.weights.cols(); ++order) {
      by_elements[y].rho += slope.weights(y, order) * order_of(state, order);
    }
  }
  elements.pull_back(values, by_elements, by_values);
}

/// Its readings are the variance, which changes by 2 Re Tr dO (O - mean) rho, and each Tr O drho.
void pull_back_observable(MovableArrays& observable, const DetectorSlope& slope,
                          std::span<const double> values, std::span<double> by_values) {
  const StateJet state = density_jet(*slope.state);
  const Matrix image = times(made_hermitian(observable.at(values).front().rho), state.rho);
  Matrix sum = 2 * slope.weights(0, 0) * (image - image.trace().real() * state.rho);
  for (Index order = 1; order < slope.weights.cols(); ++order) {
    sum += slope.weights(0, order) * order_of(state, order);
  }
  const ArrayJet by_observable{made_hermitian(sum), {}};
  observable.pull_back(values, {&by_observable, 1}, by_values);
}

}  // namespace

Detector detector_at(const Model& model, const Detector& given, std::span<const double> values) {
  if (!model.movable || given.empty()) return given;
  const Movable& movable = *model.movable;
  if (given.is_observable()) {
    if (!movable.observable) return given;
    const Matrix op = made_hermitian(movable.observable->at(values).front().rho);
    return Detector::of_observable(op.sparseView(0, 0));
  }
  Readout readout = given.readout();
  if (!readout.is_ideal() && (movable.confusion || movable.photons)) {
    auto [confusion, photons] = readout.numbers();
    if (movable.confusion) confusion = moved_table(*movable.confusion, confusion, values);
    if (movable.photons) photons = moved_table(*movable.photons, photons, values);
    readout = Readout({std::move(confusion), std::move(photons)});
  }
  if (!movable.povm) return given.with(std::move(readout));
  Povm elements;
  for (const ArrayJet& element : movable.povm->at(values)) {
    elements.push_back(made_hermitian(element.rho));
  }
  return Detector(std::move(elements)).with(std::move(readout));
}

void pull_back_score(const Model& model, const LossGradient& slope, std::span<const double> values,
                     std::span<double> by_values) {
  const Movable& movable = *model.movable;
  for (const auto& time : {movable.duration, movable.overhead}) {
    if (time && slope.cycle != 0) time->pull_back_number(values, slope.cycle, by_values);
  }
  const DetectorSlope& own = slope.detector;
  if (own.weights.size() == 0) return;
  if (movable.povm) pull_back_elements(*movable.povm, own, values, by_values);
  if (movable.observable) pull_back_observable(*movable.observable, own, values, by_values);
  if (movable.confusion)
    pull_back_table(*movable.confusion, own.readout.confusion, values, by_values);
  if (movable.photons) pull_back_table(*movable.photons, own.readout.photons, values, by_values);
}

// The amplitudes of a lone control may stand as a column.
Pulse pulse_at(const Model& model, std::span<const double> values) {
  const RealMatrix table = model.movable->pulse->at(values).front().rho.real();
  return table.reshaped(Index(model.control_count()), model.segments);
}

void pull_back_pulse(const Model& model, std::span<const double> by_pulse,
                     std::span<const double> values, std::span<double> by_values) {
  const RealMatrix table =
      Pulse::Map(by_pulse.data(), Index(model.control_count()), model.segments);
  pull_back_table(*model.movable->pulse, {table}, values, by_values);
}

Design at_own_values(const Model& model, Design design) {
  if (!model.movable) return design;
  if (model.movable->probe) {
    design.probe = model.movable->probe->at(design.values).front();
    design.probe.noise = model.probe.noise;
  }
  if (model.movable->pulse) design.pulse = pulse_at(model, design.values);
  design.povm = detector_at(model, design.povm, design.values);
  return design;
}

}  // namespace qestim::detail
