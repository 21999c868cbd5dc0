#pragma once

#include <functional>
#include <string>

#include "core/numerics/sparse.hpp"

namespace qestim::detail {

/// A number and its derivative by each unknown.
struct ScalarJet {
  Complex value;
  std::vector<Complex> derivatives;
};

/// Throws InputError, naming the place, where it has no finite value at the given time.
using TimeFunction = std::function<ScalarJet(double time)>;

/// A(t) = sum_k f_k(t) A_k. Both factors may depend on the unknowns. No terms means zero.
struct TimedOperator {
  struct Term {
    TimeFunction factor;  ///< Empty for a term that does not depend on time.
    SparseJet matrix;
  };
  std::vector<Term> terms;
};

/// The dissipator rate * (L rho L' - {L'L, rho} / 2).
struct Decay {
  TimedOperator jump;
  ScalarJet rate;           ///< Real.
  TimeFunction timed_rate;  ///< If set, it stands in place of `rate`.
};

/// How the unknowns enter the state, at their true values.
struct Model {
  enum class Kind { kProbeOnly, kLindblad, kKraus };

  Kind kind = Kind::kProbeOnly;
  Index dimension = 0;
  std::vector<std::string> unknowns;
  /// A ket wherever the user gave one.
  StateJet probe;

  /// Hermitian as a whole at every time; its single terms need not be.
  TimedOperator hamiltonian;
  std::vector<Decay> decay;
  /// Each is Hermitian, and joins the Hamiltonian multiplied by its amplitude.
  std::vector<TimedOperator> controls;
  double duration = 0;
  /// Stretches of equal length on which the amplitudes are constant.
  Index segments = 1;
  /// A multiple of `segments`: the grid for time traces and for terms that depend on time.
  Index steps = 1;

  std::vector<SparseJet> kraus;

  [[nodiscard]] bool depends_on_time() const;
};

/// Control amplitudes, a row per operator and a column per segment.
using Pulse = Eigen::Matrix<double, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;

/// The range of one control's amplitudes; either end may be infinite.
struct Interval {
  double lower;
  double upper;
};

/// What the experimenter chooses.
struct Design {
  StateJet probe;
  Pulse pulse;
  /// Empty until a task needs the default measurement.
  Povm povm;
};

}  // namespace qestim::detail
