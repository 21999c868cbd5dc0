#pragma once

#include "core/design/pulse_block.hpp"

// Pulses that a physicist would try first, read off the Hamiltonian H = H0 + sum_c u_c C_c and its
// derivatives S by the unknowns, the signals. None is more than a start: a search judges them.

namespace qestim::detail {

class PulseGuide {
 public:
  struct Setting {
    Pulse pulse;
    /// One of the two levels that it matches, if any: a probe that is sure to feel them.
    Vector level = {};
  };

  /// `probe` tells which levels matter, and is empty if it varies.
  PulseGuide(const Model& model, std::vector<PulseBlock::Range> ranges, Matrix probe);

  /// Those that set the stage for the signal, without repeats:
  /// - the least |H| in each segment, in the Frobenius norm and within the bounds. It comes first;
  /// - the least |[H, S]|, which leaves alone what does not disturb the signal;
  /// - the amplitudes at which two levels that S couples cross, or are as far apart as a frequency
  ///   of the terms in t, by Newton's method on their gap.
  [[nodiscard]] const std::vector<Setting>& settings() const { return settings_; }

  /// A wave of random phase and strength, to be added to a setting or to no pulse. Its frequency
  /// is a transition of the drift, one of the terms in t, or their sum or difference. Zero if there
  /// is neither.
  [[nodiscard]] Pulse draw_drive(Random& random) const;

 private:
  /// One product f(t) A of the Hamiltonian.
  struct Term {
    Index control;
    SparseMatrix matrix;
    /// At `times_`; one number if it is constant.
    Vector factors;

    [[nodiscard]] Complex factor(Index time) const {
      return factors[factors.size() > 1 ? time : 0];
    }
  };

  /// Two levels, the lower first.
  struct Transition {
    double weight;
    double frequency;
    Vector lower;
    Vector upper;
  };

  void read_terms(const Model& model);
  [[nodiscard]] Pulse least_squares(const std::vector<SparseMatrix>& signals) const;
  void add_setting(Setting setting);
  void add_matched_settings();
  [[nodiscard]] std::vector<Transition> transitions(const RealVector& amplitudes,
                                                    const std::vector<Matrix>& couplings) const;
  [[nodiscard]] Setting match(RealVector amplitudes, Transition pair, double gap) const;
  [[nodiscard]] Matrix steady_hamiltonian(const RealVector& amplitudes) const;
  [[nodiscard]] Matrix coupling_by_segment(const Transition* pair, double frequency) const;

  std::vector<PulseBlock::Range> ranges_;
  Matrix probe_;
  Index dimension_;
  Index segments_;
  double duration_;
  /// Equally many in each segment; none if no term depends on time.
  std::vector<double> times_;
  std::vector<Term> terms_;
  /// Of size 1, for each unknown that the Hamiltonian holds.
  std::vector<SparseMatrix> signals_;
  /// Angular, of the terms in t: first those of the signals, and the strongest first.
  std::vector<double> frequencies_;
  /// The means over time of the drift and then of each control. Empty for a large system.
  std::vector<Matrix> steady_;
  std::vector<Transition> driven_;
  std::vector<Setting> settings_;
};

}  // namespace qestim::detail
