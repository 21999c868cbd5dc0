#pragma once

#include "drivers/tasks/task.hpp"

// After every task that has anything varied, the runner adds `design_json` to its entry and calls
// `write_design_files`, so that each folder holds the design that its numbers belong to.

namespace qestim::detail {

class Archive;

[[nodiscard]] inline bool anything_varied(const DesignState& state) {
  return state.probe_varied || state.pulse_varied || state.povm_varied || !state.values.empty();
}

/// With the entries of the probe that a job gives: for identical qubits, the symmetric ones.
[[nodiscard]] Design as_written(Design design, const Model& model);

/// `controls`, `probe`, `measurement` and `values`, as far as they were varied.
[[nodiscard]] Json design_json(const DesignState& state);

/// controls, states and measurements, as far as they were varied, each as .csv and .npy; and
/// mtspan.csv if the duration was searched for.
void write_design_files(const DesignState& state, TaskOutput& output);

/// waveform.csv, if the pulse was varied, or the job says anything of how it is played.
void write_waveform(const Setup& setup, const DesignState& state, TaskOutput& output);

/// Takes the parts that no task has varied from a job that was read with the state's values.
void take_unvaried(const Design& given, DesignState& state);

/// Saves or restores the parts that were varied.
void keep_varied(const Archive& archive, DesignState& state);

/// The design of every episode, for `save_all`.
class DesignHistory {
 public:
  /// Keeps the parts that are not empty; they must be the same parts every time.
  void add(const Design& design);
  /// controls_all.npy, states_all.npy, measurements_all.npy and values_all.npy, the episode as the
  /// first axis.
  void write(TaskOutput& output) const;
  void keep(const Archive& archive);

 private:
  Index episodes_ = 0;
  /// The shapes of one episode's parts.
  Index operators_ = 0;
  Index segments_ = 0;
  Index levels_ = 0;
  Index outcomes_ = 0;
  std::vector<double> pulses_;
  std::vector<Complex> probes_;
  std::vector<Complex> povms_;
  std::vector<double> values_;
};

}  // namespace qestim::detail
