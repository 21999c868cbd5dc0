#pragma once

#include "drivers/tasks/task.hpp"

// What the user can have, with which a summary opens: the precision with the measurement that the
// job has, and per unit of time where time counts.

namespace qestim::detail {

/// How well a design tells each unknown, the nuisances too.
struct Attained {
  /// Standard deviations of one shot.
  std::vector<double> deviations;
  double cycle = 0;
  /// Whether they follow from the classical Fisher matrix.
  bool is_measured = false;
  /// Whether an outcome's share of it is 0/0.
  bool is_doubtful = false;
  /// Over robust members, each of which has its own cycle; else empty.
  std::vector<double> sensitivities = {};

  [[nodiscard]] double sensitivity(Index unknown) const;
  /// The deviations, and then the sensitivities.
  void pack(std::span<double> numbers) const;
  [[nodiscard]] static Attained unpack(std::span<const double> numbers, double cycle,
                                       bool is_measured);
};

/// The measurement that the job gave or that a task has chosen, with its readout; else none.
[[nodiscard]] Detector given_detector(const Setup& setup, const DesignState& state);

[[nodiscard]] Attained attained_with(const Detector& povm, const StateJet& state, double cycle);

/// sqrt(cycle) times the deviation of each unknown that is no nuisance.
[[nodiscard]] std::vector<double> sensitivities_of(const Attained& attained,
                                                   std::span<const Index> nuisances);

/// A line for each unknown that is no nuisance. `before` may be null.
void summarise_attained(const Setup& setup, const std::vector<std::string>& unknowns,
                        const Attained* before, const Attained& after, bool per_time,
                        TaskOutput& output);

/// Adds `photon_tail`, if the measurement counts photons.
void report_photon_tail(const Detector& povm, Json& entry);

[[nodiscard]] Json json_list(const std::vector<double>& numbers);

}  // namespace qestim::detail
