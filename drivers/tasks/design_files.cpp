#include "drivers/tasks/design_files.hpp"

#include "core/design/pulse_block.hpp"
#include "core/numerics/archive.hpp"

namespace qestim::detail {
namespace {

void append_row_major(const Matrix& matrix, std::vector<Complex>& values) {
  for (Index row = 0; row < matrix.rows(); ++row) {
    for (Index column = 0; column < matrix.cols(); ++column) values.push_back(matrix(row, column));
  }
}

void append_elements(const Detector& povm, std::vector<Complex>& values) {
  for (Index y = 0; y < std::ssize(povm); ++y) append_row_major(povm.element(y), values);
}

Json probe_json(const StateJet& probe) {
  if (!probe.is_ket()) return to_json(probe.rho);
  const Json row = to_json(Matrix(probe.rho.transpose()));
  return {{"re", row["re"][0]}, {"im", row["im"][0]}};
}

Json povm_json(const Detector& povm) {
  Json all = {{"re", Json::array()}, {"im", Json::array()}};
  for (Index y = 0; y < std::ssize(povm); ++y) {
    Json parts = to_json(povm.element(y));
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

void write_povm_files(const Detector& povm, TaskOutput& output) {
  const auto outcomes = static_cast<Index>(povm.size());
  const Index dimension = povm.dimension();
  std::vector<Complex> values;
  values.reserve(outcomes * dimension * dimension);
  append_elements(povm, values);
  const Eigen::Map<const Matrix> columns(values.data(), dimension, outcomes * dimension);
  output.write_csv("measurements.csv", Matrix(columns.transpose()));
  output.write_npy("measurements.npy", {outcomes, dimension, dimension}, values);
}

void keep_pulse(const Archive& archive, Pulse& pulse) {
  Index segments = pulse.cols();
  archive.keep("segments", segments);
  archive.require(segments == pulse.cols(), "segments");
  archive.keep("controls", {pulse.data(), static_cast<std::size_t>(pulse.size())});
}

void keep_probe(const Archive& archive, StateJet& probe) {
  const Index levels = probe.rho.rows();
  archive.keep_matrix("probe", probe.rho);
  archive.require(probe.rho.rows() == levels && (probe.is_ket() || probe.rho.cols() == levels),
                  "probe");
  archive.keep("probe_noise", probe.noise);
  archive.keep_each("probe_derivative", probe.drho, [&](const Archive& item, Matrix& derivative) {
    item.keep_matrix("matrix", derivative);
    item.require(derivative.rows() == levels && derivative.cols() == probe.rho.cols(), "matrix");
  });
}

/// In the form in which it is held, so that later tasks give the same bits after a resume.
void keep_measurement(const Archive& archive, Detector& povm) {
  Matrix vectors = archive.is_reading() ? Matrix() : povm.vectors();
  if (archive.is_reading() ? !archive.has("measurement.count") : vectors.size() > 0) {
    archive.keep_matrix("measurement_vectors", vectors);
    archive.require(vectors.size() > 0, "measurement_vectors");
    if (archive.is_reading()) povm = Detector::of_vectors(std::move(vectors));
    return;
  }
  Povm elements = archive.is_reading() ? Povm() : povm.elements();
  archive.keep_each("measurement", elements, [](const Archive& item, Matrix& element) {
    item.keep_matrix("matrix", element);
  });
  if (archive.is_reading()) povm = std::move(elements);
}

}  // namespace

Design as_written(Design design, const Model& model) {
  if (const SharedBlocks blocks = model.blocks(); blocks && design.probe.rho.size() > 0) {
    const SparseMatrix basis = blocks->basis_of(0);
    if (design.probe.is_ket()) design.probe = {basis.adjoint() * design.probe.rho, {}};
  }
  return design;
}

Json design_json(const DesignState& state) {
  Json design = Json::object();
  if (state.pulse_varied) design["controls"] = to_json(RealMatrix(state.design.pulse));
  if (state.probe_varied) design["probe"] = probe_json(state.design.probe);
  if (state.povm_varied) design["measurement"] = povm_json(state.design.povm);
  for (const NamedValue& value : state.values) {
    design["values"][value.name] = value.is_list ? Json(value.entries) : Json(value.entries.at(0));
  }
  return design;
}

void take_unvaried(const Design& given, DesignState& state) {
  if (!state.probe_varied) state.design.probe = given.probe;
  if (!state.pulse_varied) state.design.pulse = given.pulse;
  if (!state.povm_varied) state.design.povm = given.povm;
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

void write_waveform(const Setup& setup, const DesignState& state, TaskOutput& output) {
  if (!state.pulse_varied && setup.model.response.is_ideal() && setup.limits.is_empty()) return;
  const Pulse& sent = state.design.pulse;
  const double duration = state.duration.value_or(setup.model.duration);
  RealMatrix rows(sent.cols(), 1 + 2 * sent.rows());
  for (Index s = 0; s < sent.cols(); ++s) rows(s, 0) = duration * double(s) / double(sent.cols());
  rows.middleCols(1, sent.rows()) = sent.transpose();
  rows.rightCols(sent.rows()) = as_played(setup.model, sent, duration).transpose();
  std::vector<std::string> header{"time"};
  for (const char* name : {"u", "v"}) {
    for (Index k = 0; k < sent.rows(); ++k) header.push_back(name + std::to_string(k));
  }
  output.write_csv("waveform.csv", rows, header);
}

void keep_varied(const Archive& archive, DesignState& state) {
  archive.keep("controls_varied", state.pulse_varied);
  archive.keep("probe_varied", state.probe_varied);
  archive.keep("measurement_varied", state.povm_varied);
  if (state.pulse_varied) keep_pulse(archive, state.design.pulse);
  if (state.probe_varied) keep_probe(archive, state.design.probe);
  if (state.povm_varied) keep_measurement(archive, state.design.povm);
  std::vector<double> duration(state.duration ? 1 : 0, state.duration.value_or(0));
  archive.keep_list("duration", duration);
  state.duration = duration.empty() ? std::nullopt : std::optional(duration[0]);
  // Without values the bytes, and so their checksum, are those of earlier releases.
  if (archive.is_reading() ? !archive.has("value.count") : state.values.empty()) return;
  archive.keep_each("value", state.values, [](const Archive& item, NamedValue& value) {
    item.keep_text("name", value.name);
    item.keep_list("entries", value.entries);
    item.keep("is_list", value.is_list);
    item.require(value.is_list || value.entries.size() == 1, "entries");
  });
}

void DesignHistory::add(const Design& design) {
  ++episodes_;
  operators_ = design.pulse.rows();
  segments_ = design.pulse.cols();
  levels_ = design.povm.empty() ? design.probe.rho.rows() : design.povm.dimension();
  outcomes_ = std::ssize(design.povm);
  const auto pulse = amplitudes(design.pulse);
  pulses_.insert(pulses_.end(), pulse.begin(), pulse.end());
  append_row_major(design.probe.rho, probes_);
  append_elements(design.povm, povms_);
  values_.insert(values_.end(), design.values.begin(), design.values.end());
}

void DesignHistory::write(TaskOutput& output) const {
  if (!pulses_.empty())
    output.write_npy("controls_all.npy", {episodes_, operators_, segments_}, pulses_);
  if (!probes_.empty()) output.write_npy("states_all.npy", {episodes_, levels_}, probes_);
  if (!values_.empty()) {
    output.write_npy("values_all.npy", {episodes_, std::ssize(values_) / episodes_}, values_);
  }
  if (!povms_.empty()) {
    output.write_npy("measurements_all.npy", {episodes_, outcomes_, levels_, levels_}, povms_);
  }
}

void DesignHistory::keep(const Archive& archive) {
  archive.keep("episodes", episodes_);
  archive.keep("operators", operators_);
  archive.keep("segments", segments_);
  archive.keep("levels", levels_);
  archive.keep("outcomes", outcomes_);
  archive.keep_list("controls", pulses_);
  archive.keep_list("probes", probes_);
  archive.keep_list("measurements", povms_);
  if (archive.has("values")) archive.keep_list("values", values_);
}

}  // namespace qestim::detail
