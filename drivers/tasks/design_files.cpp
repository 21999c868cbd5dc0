#include "drivers/tasks/design_files.hpp"

#include "core/design/pulse_block.hpp"

namespace qestim::detail {
namespace {

void append_row_major(const Matrix& matrix, std::vector<Complex>& values) {
  for (Index row = 0; row < matrix.rows(); ++row) {
    for (Index column = 0; column < matrix.cols(); ++column) values.push_back(matrix(row, column));
  }
}

Json probe_json(const StateJet& probe) {
  if (!probe.is_ket()) return to_json(probe.rho);
  const Json row = to_json(Matrix(probe.rho.transpose()));
  return {{"re", row["re"][0]}, {"im", row["im"][0]}};
}

Json povm_json(const Povm& povm) {
  Json all = {{"re", Json::array()}, {"im", Json::array()}};
  for (const Matrix& element : povm) {
    Json parts = to_json(element);
    for (const char* part : {"re", "im"}) all[part].push_back(std::move(parts[part]));
  }
  return all;
}

void write_probe_files(const StateJet& probe, TaskOutput& output) {
  std::vector<Complex> values;
  append_row_major(probe.rho, values);
  output.write_csv("states.csv", probe.rho);
  output.write_npy("states.npy", std::vector<Index>(probe.is_ket() ? 1 : 2, probe.rho.rows()),
                   values);
}

void write_povm_files(const Povm& povm, TaskOutput& output) {
  const auto outcomes = static_cast<Index>(povm.size());
  const Index dimension = povm.front().rows();
  std::vector<Complex> values;
  for (const Matrix& element : povm) append_row_major(element, values);
  const Eigen::Map<const Matrix> columns(values.data(), dimension, outcomes * dimension);
  output.write_csv("measurements.csv", Matrix(columns.transpose()));
  output.write_npy("measurements.npy", {outcomes, dimension, dimension}, values);
}

}  // namespace

Json design_json(const DesignState& state) {
  Json design = Json::object();
  if (state.pulse_varied) design["controls"] = to_json(RealMatrix(state.design.pulse));
  if (state.probe_varied) design["probe"] = probe_json(state.design.probe);
  if (state.povm_varied) design["measurement"] = povm_json(state.design.povm);
  return design;
}

void write_design_files(const DesignState& state, TaskOutput& output) {
  const Pulse& pulse = state.design.pulse;
  if (state.pulse_varied) {
    output.write_csv("controls.csv", RealMatrix(pulse), {});
    output.write_npy("controls.npy", {pulse.rows(), pulse.cols()}, amplitudes(pulse));
  }
  if (state.probe_varied) write_probe_files(state.design.probe, output);
  if (state.povm_varied) write_povm_files(state.design.povm, output);
  if (state.duration) {
    const RealMatrix edges = RealVector::LinSpaced(pulse.cols() + 1, 0, *state.duration);
    output.write_csv("mtspan.csv", edges, {});
  }
}

void DesignHistory::add(const Design& design) {
  ++episodes_;
  last_ = design;
  const auto pulse = amplitudes(design.pulse);
  pulses_.insert(pulses_.end(), pulse.begin(), pulse.end());
  append_row_major(design.probe.rho, probes_);
  for (const Matrix& element : design.povm) append_row_major(element, povms_);
}

void DesignHistory::write(TaskOutput& output) const {
  if (!pulses_.empty()) {
    output.write_npy("controls_all.npy", {episodes_, last_.pulse.rows(), last_.pulse.cols()},
                     pulses_);
  }
  if (!probes_.empty()) {
    output.write_npy("states_all.npy", {episodes_, last_.probe.rho.rows()}, probes_);
  }
  if (!povms_.empty()) {
    const Index dimension = last_.povm.front().rows();
    output.write_npy("measurements_all.npy",
                     {episodes_, static_cast<Index>(last_.povm.size()), dimension, dimension},
                     povms_);
  }
}

}  // namespace qestim::detail
