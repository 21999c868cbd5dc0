#pragma once

#include <map>
#include <optional>
#include <unordered_map>

#include "core/bayes/posterior.hpp"

namespace qestim::detail {

/// What was seen under the same conditions: outcomes with their counts, or else one total.
struct Tally {
  struct Count {
    double count = 0;
    /// The first row of the record that has this outcome.
    Index row = 0;
  };
  /// With `shots`, the sum of their outcomes. Without, a normal estimate of the mean outcome.
  struct Total {
    double value = 0;
    double shots = 0;
    double error = 0;
    Index row = 0;
  };

  /// Of the unknowns; empty if the scan has no shifts.
  RealVector shift = {};
  /// Among the times of its scan.
  Index stop = 0;
  /// Of each outcome that occurred.
  std::map<int, Count> counts = {};
  std::optional<Total> total = {};

  void add(int outcome, double count, Index row) {
    if (count > 0) counts.try_emplace(outcome, Count{0, row}).first->second.count += count;
  }
};

/// One model and measurement, and what came of them after several durations or under several
/// shifts.
struct Scan {
  StateFamily* family;
  Detector povm;
  /// Rising. If there are none, the family's own duration is the only stop.
  std::vector<double> times = {};
  std::vector<Tally> tallies = {};

  [[nodiscard]] bool is_shifted() const { return !tallies.empty() && tallies[0].shift.size() > 0; }
  /// The chances of the POVM's elements at a point, with a column for each tally.
  [[nodiscard]] RealMatrix chances_at(const RealVector& point) const;

  [[nodiscard]] Index stops() const { return std::max<Index>(std::ssize(times), 1); }
  using TakeChances = std::function<void(Index column, Index stop, const RealVector& chances)>;
  /// Those of some elements, for a batch of points.
  void for_each_stop(const Detector& elements, const RealMatrix& points,
                     const TakeChances& take) const;
};

/// Experiments and what came of them.
struct Observations {
  std::vector<Scan> scans;
  /// Of the record that they come from.
  Index rows = 0;
  /// Whether states exist between the grid's points.
  bool has_states_off_grid = true;

  /// A mean counts as the shots that would give its error with two equally likely outcomes.
  [[nodiscard]] double rounds() const;
  /// Of the scan that has the most; at least 1.
  [[nodiscard]] double shifts() const;
};

/// `shifts` has those of each round, end to end, or is empty. `family` must outlive the result.
[[nodiscard]] Observations count_outcomes(StateFamily& family, const Detector& povm,
                                          std::span<const int> outcomes,
                                          std::span<const double> shifts = {});

/// The log likelihood of observations at any points. Shifts differ by whole steps of the grid, so
/// on points that do too, the model is solved once for all the shifts that meet there.
class LogLikelihood {
 public:
  /// Both must outlive it.
  LogLikelihood(const Grid& grid, const Observations& seen);

  /// At each column. No value depends on what was asked for before.
  [[nodiscard]] RealVector at(const RealMatrix& points);
  /// The same with a row for each tally, scan by scan.
  [[nodiscard]] RealMatrix by_tally(const RealMatrix& points);
  /// For each point of the last call, the first row of the record that it forbids, or infinity.
  [[nodiscard]] const RealVector& lives() const { return lives_; }
  /// So many points are best asked for at once.
  [[nodiscard]] Index batch() const;

 private:
  struct Part {
    const Scan* scan;
    /// The outcomes that occurred, and the place among them of each.
    std::vector<Index> occurred = {};
    std::map<int, Index> rows = {};
    /// Set if the elements of those are all that must be read.
    std::optional<Detector> only = {};
    std::vector<std::vector<Index>> tallies_by_stop = {};
    /// Of shifted points, by the bytes of their place on the grid.
    std::unordered_map<std::string, Index> starts = {};
    std::vector<double> known = {};
  };
  /// Takes the terms of a tally at the points from `first` on.
  using Sink = std::function<void(Index tally, Index first, const RealVector& terms)>;

  void for_each_term(const RealMatrix& points, const Sink& sink);
  void add_plain(const Part& part, const RealMatrix& points, Index first, const Sink& sink);
  void add_shifted(Part& part, const RealMatrix& points, const Sink& sink);
  /// Where the logarithms of each point start in `known`.
  [[nodiscard]] std::vector<Index> look_up(Part& part, const RealMatrix& points) const;

  const Grid& grid_;
  std::vector<Part> parts_;
  RealVector lives_;
};

}  // namespace qestim::detail
