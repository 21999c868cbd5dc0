#pragma once

#include "core/dynamics/schedule.hpp"
#include "core/dynamics/workload.hpp"

namespace qestim::detail {

/// One term of a generator as real matrices.
struct RealTerm {
  Index control;
  /// L_k, then its derivative by each unknown.
  std::vector<RealSparseMatrix> jet;
  /// A bound on the norm of L_k.
  double norm;
};

/// One state on its way through a schedule.
struct Run {
  const Schedule* schedule;
  std::span<const double> pulse;
  RealJet state;
  /// Where df/d(pulse) is added; may be empty.
  std::span<double> gradient;

  /// The place in `pulse` of a control's amplitude during a piece.
  [[nodiscard]] Index amplitude_index(Index control, Index piece) const {
    return control * schedule->segments() + schedule->segment(piece);
  }
  /// u_k, for a term with this control.
  [[nodiscard]] double amplitude(Index control, Index piece) const {
    return control == Generator::kNoControl ? 1 : pulse[amplitude_index(control, piece)];
  }
};

[[nodiscard]] std::vector<RealTerm> real_terms(const Generator& generator);
/// The same without the matrices, for systems too large to hold them, and with looser norms.
[[nodiscard]] std::vector<RealTerm> term_norms(const Generator& generator);

/// The largest modulus among one control's amplitudes; 1 for no control.
[[nodiscard]] double peak_amplitude(std::span<const double> pulse, Index control, Index segments);

/// A bound on the sum of the norms of a run's exponents. Throws RunError where it is so large that
/// rounding alone would spoil the result.
[[nodiscard]] double phase_bound(const Run& run, std::span<const RealTerm> terms);

/// A way to apply the exponentials of a schedule. No run's result depends on the others.
class Stepper {
 public:
  /// Replaces a run's final state by the derivative of f by that state.
  using Turn = std::function<void(Run&)>;

  virtual ~Stepper() = default;

  /// What a run would take, in the units of Workload.
  [[nodiscard]] virtual double cost(const Run& run, const Workload& workload) const = 0;

  /// Replaces each state by the final one.
  virtual void forward(std::span<Run* const> runs) = 0;
  /// Replaces each state by the derivative of f by it, and adds to each gradient.
  virtual void differentiate(std::span<Run* const> runs, const Turn& turn) = 0;
};

}  // namespace qestim::detail
