#pragma once

#include "core/noise/noise_memory.hpp"
#include "core/sequences/item_solver.hpp"

// The toggling frame turns with U(t), the evolution under the Hamiltonian and the gates alone. In
// it an operator V is U' V U, which is smooth between gates, segments and edges.

namespace qestim::detail {

/// U on the way of one shot: at the Gauss points of cells on which U' V U is a polynomial, and at
/// the ends of each wait. Those are its samples, and the points come first.
struct FramePath {
  /// A gate, or a part of a wait.
  struct Step {
    SequenceItem item;
    Wait part;
    /// The runner before it.
    Runner before;
  };
  struct Sample {
    double time;
    /// That which begins there; the number of steps for the end of the way.
    Index step;
  };
  /// A wait lies between two edges of the cells.
  struct Ends {
    Index first_edge;
    Index last_edge;
  };

  std::vector<Step> steps;
  RealJet last;
  std::vector<SignalCell> cells;
  Index points = 0;
  /// After the points, the start and the end of each wait.
  std::vector<Sample> samples;
  std::vector<Ends> waits;
  double duration = 0;

  [[nodiscard]] const RealJet& at(Index sample) const {
    const Index step = samples[sample].step;
    return step < std::ssize(steps) ? steps[step].before.state : last;
  }
};

/// Derivatives of f: by U at each point, and by the start and the end of each wait.
struct FrameSlopes {
  explicit FrameSlopes(const FramePath& path)
      : by_points(path.points, RealJet::Zero(path.last.rows(), path.last.cols())),
        by_ends(2 * path.waits.size()) {}

  std::vector<RealJet> by_points;
  std::vector<double> by_ends;
};

/// U and its derivatives, from the real coordinates of its columns.
void read_columns(const RealJet& state, Index dimension, std::vector<Matrix>& jet);
/// Throws RunError if a path of so many steps would take too much memory.
void require_frame_memory(const Model& model, double steps);
[[nodiscard]] double frame_bytes(const Model& model, double steps);

class TogglingFrame {
 public:
  /// It is to follow the couplings of the model's spectra, or with `of_baths` those of its baths
  /// too. `model` must outlive it. So must `moved`, unless it is null, whose model that then is.
  TogglingFrame(const Model& model, MovedModel* moved, const SolverOptions& options,
                bool of_baths = false);

  /// Up to a time, at the values that the model stands at. Throws RunError if it would not fit.
  [[nodiscard]] FramePath follow(std::span<const double> pulse, double until = HUGE_VAL);
  /// About how many cells and gates that will have, without following them.
  [[nodiscard]] double expected_cells(std::span<const double> pulse);
  /// U at the end, with its derivatives.
  [[nodiscard]] ArrayJet whole_turn(std::span<const double> pulse);

  /// For a path to the end. Adds to df/d(pulse), unless that is empty, and to the shot's
  /// `by_values`.
  void pull_back(const FramePath& path, const FrameSlopes& slopes, const Shot& shot,
                 std::span<double> by_pulse);

 private:
  /// What shapes U' V U under one drive.
  struct Motion {
    /// Whether U commutes with every V.
    bool is_idle;
    std::vector<TimeFunction> functions;
    std::vector<double> edges;
  };

  [[nodiscard]] std::vector<const TimedOperator*> couplings() const;
  [[nodiscard]] const Motion& motion_under(Index drive);
  [[nodiscard]] std::vector<SignalCell> cells_of(Index drive, TimeSpan span,
                                                 std::span<const double> pulse);
  [[nodiscard]] Runner identity(std::span<const double> pulse) const;

  const Model& model_;
  MovedModel* moved_;
  bool of_baths_;
  bool is_check_;
  ItemSolver items_;
  std::map<Index, Motion> motions_;
  std::size_t moves_ = 0;
};

}  // namespace qestim::detail
