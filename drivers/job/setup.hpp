#pragma once

#include <map>

#include "core/dynamics/propagator.hpp"
#include "core/information/nuisances.hpp"
#include "core/limits/pulse_limits.hpp"
#include "core/model/model.hpp"
#include "core/operators/space.hpp"
#include "drivers/entries/table.hpp"

namespace qestim::detail {

class Prior;
class SequenceText;

/// What [solver] says of where states are held.
struct BackendWish {
  enum class Kind { kAuto, kLocal, kPetsc };
  Kind backend = Kind::kAuto;
  /// 0 leaves it open.
  int ranks_per_state = 0;
  std::optional<bool> use_mfn;
};

/// What an entry of [values] is set to, in place of what the job says.
struct NamedValue {
  std::string name;
  std::vector<double> entries;
  bool is_list = false;

  bool operator==(const NamedValue&) const = default;
};

/// Every table of a job but its tasks, validated, at one point of its sweep.
struct Setup {
  /// False for a job without [system], whose tasks bring their own data.
  bool has_system = false;
  Space space;
  Model model;
  SolverOptions solver;
  BackendWish wish;
  /// One per control operator.
  std::vector<Interval> bounds;
  PulseLimits limits;
  /// The job's probe, pulse and measurement; its `povm` is empty unless written out as a list.
  Design design;
  /// Whether the job gave amplitudes, and a measurement, or left them to their defaults.
  bool pulse_given = false;
  bool measurement_given = false;
  /// Builds the job's measurement, which may take a search for a SIC-POVM. Throws InputError where
  /// there can be none.
  std::function<Detector()> measurement;
  DetectorCost measurement_cost;
  /// What stands behind that measurement, and behind any that a task chooses.
  Readout readout;
  /// Rising.
  std::vector<Index> nuisances;
  /// The labels of [units], by the name of an unknown or by "time".
  std::map<std::string, std::string> units;
  /// Empty for a job without [prior].
  std::shared_ptr<const Prior> prior;
  /// Empty for a job without time.sequence.
  std::shared_ptr<const SequenceText> sequence;
  /// For a reading at other values of the unknowns: the gates that need none, by their places. The
  /// others are null or missing.
  std::vector<std::shared_ptr<const Channel>> known_gates;
  /// For reading the model again at other values of the unknowns.
  std::shared_ptr<JobScope> scope;
  /// The same with the unknowns at their true values, also where `scope` is at a point of a prior.
  std::shared_ptr<JobScope> true_scope;
  /// Reads the whole job again in the same space, with these values. Throws InputError.
  std::function<Setup(std::span<const NamedValue>)> with_values;
  /// The values that it was read with in that way.
  std::vector<NamedValue> set_values;
  /// The [task] table, or each [[task]], still to be read.
  std::vector<Table> tasks;
  std::vector<std::string> warnings;

  [[nodiscard]] const Space& observed_space() const;
  /// Whether other kets stand in for its large ground states, so that it serves for planning only.
  [[nodiscard]] bool is_provisional() const;
  /// Empty if it has none.
  [[nodiscard]] std::string unit_of(const std::string& name) const {
    return units.contains(name) ? units.at(name) : "";
  }
};

/// The readers of [system]'s and [measurement]'s values, for tasks that take further guesses.
/// Each validates as those tables do, and accepts the file that an earlier run wrote.
[[nodiscard]] StateJet read_probe(const Entry& given, const Setup& setup);
[[nodiscard]] Pulse read_pulse(const Entry& entry, const Setup& setup);
[[nodiscard]] Detector read_povm(const Entry& entry, const Setup& setup);
/// A task's `weight`: symmetric, positive semidefinite, not zero; the identity by default. The
/// job gives it without the nuisances, for which the P x P result is zero.
[[nodiscard]] RealMatrix read_weight(Table& task, Index all_unknowns,
                                     std::span<const Index> nuisances);
/// A task's `per_time`. Refuses it where a shot takes no time.
[[nodiscard]] bool read_per_time(Table& task, const Model& model);

/// Why the model has no `emission_qfim`; empty if it has.
[[nodiscard]] std::string obstacle_to_emission(const Model& model, bool is_probe_pure);

/// The keys `readout` and `photons` of this [measurement] table, in the entry's scope.
[[nodiscard]] Readout read_readout(const Entry& measurement);
/// `chosen`, or if that is empty the job's measurement, with the job's readout behind it. Refuses
/// a readout of another size, as do the next two.
[[nodiscard]] Detector current_detector(const Setup& setup, const Detector& chosen);
void require_readout_fits(const Setup& setup, Index outcomes, std::string_view whose);
void require_own_readout_fits(const Setup& setup);

}  // namespace qestim::detail
