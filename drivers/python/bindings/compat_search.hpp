#pragma once

#include "core/adaptive/mzi.hpp"
#include "drivers/python/bindings/compat.hpp"

namespace qestim::detail::compat {

struct SearchMethod {
  /// As a job file spells it.
  std::string name;
  std::uint64_t seed = 0;
  /// Under the paper's names, with `period` for the second entry of a swarm's `max_episode`.
  std::map<std::string, double> constants;
};

/// A design to search for. A part that does not vary has one entry, or none if it is not needed.
/// The lists of the other parts hold the first guesses; a measurement may have none.
struct DesignQuestion {
  Matrices probes;
  std::vector<Pulse> pulses;
  std::vector<Detector> povms;
  /// Any of the letters S, C and M, for the state, the control and the measurement.
  std::string varied;
  /// "SLD", "RLD", "LLD", "CFIM" or "HCRB".
  std::string objective;
  RealMatrix weight;
  double lower = 0;
  double upper = 0;
  /// "projection", or "rotation" or "LC" of `given`, the last into so many `outcomes`.
  std::string family;
  Detector given;
  Index outcomes = 0;
};

/// The course of a search, which stays whole if that is stopped. The first entry is the first
/// guess, and the last the best design found.
struct SearchRecord {
  /// Whether to keep the design of every entry, and not just that of the last.
  bool keeps_all = false;
  std::vector<double> figures;
  std::vector<double> rewards;
  /// Of the parts that vary.
  Matrices probes;
  std::vector<Pulse> pulses;
  std::vector<Povm> povms;
  std::vector<std::string> warnings;
};

/// Fills `record` with up to `max_episode` entries.
void optimise(Model model, const DesignQuestion& question, const SearchMethod& method,
              SearchRecord& record, const Tick& tick);

/// The shortest duration that reaches `target`, if any; `record` then gets its one entry.
[[nodiscard]] std::optional<double> shortest_time(const Model& model,
                                                  const DesignQuestion& question,
                                                  const SearchMethod& method, double target,
                                                  bool forward, SearchRecord& record,
                                                  const Tick& tick);

/// The phase steps of an offline interferometer, as the one row of the record's pulse.
void optimise_phases(const MziProbe& probe, const PhaseRule& prior, MziTarget target,
                     const std::vector<std::vector<double>>& guesses, const SearchMethod& method,
                     SearchRecord& record, const Tick& tick);

}  // namespace qestim::detail::compat
