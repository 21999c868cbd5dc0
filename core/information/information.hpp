#pragma once

#include "core/information/eigenframe.hpp"
#include "core/information/gram_schmidt.hpp"
#include "core/information/precision.hpp"
#include "core/operators/detector.hpp"

// The Fisher matrices and their adjoints. Each class keeps its work space, so a search allocates
// nothing; none checks its input. `differentiate` follows `compute` on the same arguments, takes
// the derivative of a real function by the matrix, and writes that by the state.
//
// For the formulas, and their form where the state lacks full rank, see Liu, Yuan, Lu and Wang, J.
// Phys. A 53, 023001 (2020).

namespace qestim::detail {

/// F_ab = Re Tr(d_a rho L_b), with L the symmetric logarithmic derivative.
class SldInformation {
 public:
  explicit SldInformation(Division division) : division_(division) {}

  const RealMatrix& compute(const StateJet& state);
  /// Through the SLD alone: dF_ab = Tr(L_a d d_b rho + L_b d d_a rho - d rho {L_a, L_b} / 2).
  void differentiate(const StateJet& state, const RealMatrix& by_fisher, StateJet& gradient);

  [[nodiscard]] Index rank(const StateJet& state) const {
    return state.is_ket() ? 1 : frames_.rank();
  }

 private:
  void compute_ket(const StateJet& state);

  Division division_;
  Eigenframes frames_;
  RealMatrix factors_;
  /// For each frame the SLDs; for a ket, the parts of its derivatives that are orthogonal to it.
  std::vector<std::vector<Matrix>> operators_;
  Matrix term_;
  RealMatrix fisher_;
};

/// Information that is only the `rounding` of a derivative must not pass for an estimate.
void drop_if_noise(RealMatrix& fisher, Index unknown, double rounding);

/// Writes 2 / (l_i + l_j) for each pair of eigenvalues, and zero within the kernel: the factors
/// that turn a derivative into its SLD.
void sld_factors(const Eigenframe& frame, Division division, RealMatrix& factors);

/// F_ab = Tr(rho R_a R_b') with d rho = rho R.
class RldInformation {
 public:
  explicit RldInformation(Division division) : division_(division) {}

  const Matrix& compute(const StateJet& state);
  /// The function changes by Tr(by_fisher dF), with `by_fisher` Hermitian.
  void differentiate(const StateJet& state, const Matrix& by_fisher, StateJet& gradient);

  /// The first unknown whose derivative leaves the support of the state, which has no RLD; or -1.
  [[nodiscard]] Index first_missing() const { return first_missing_; }
  /// How much of an unknown's information rests on the errors of the eigenvalues.
  [[nodiscard]] double doubt(Index unknown) const;
  /// For a state that is not packed: the RLDs in its eigenbasis, and that.
  [[nodiscard]] const std::vector<Matrix>& operators() const { return operators_[0]; }
  [[nodiscard]] Eigenframe& frame() { return frames_.all[0]; }

 private:
  [[nodiscard]] bool leaves_support(Index unknown, double noise) const;

  Division division_;
  Eigenframes frames_;
  std::vector<std::vector<Matrix>> operators_;
  Matrix fisher_;
  Index first_missing_ = -1;
};

/// F_ab = sum_y d_a p_y d_b p_y / p_y over the outcomes that can occur.
class ClassicalInformation {
 public:
  explicit ClassicalInformation(Division division) : division_(division) {}

  /// Outcomes of a probability up to `cutoff` are left out.
  const RealMatrix& compute(const StateJet& state, const Detector& povm, double cutoff = 0);
  void differentiate(const StateJet& state, const Detector& povm, const RealMatrix& by_fisher,
                     StateJet& gradient, DetectorSlope& by_detector);

  /// Outcomes x unknowns: how much information may hide in a probability that rounding blurs, or
  /// that vanishes together with its derivative.
  [[nodiscard]] RealMatrix doubt(const StateJet& state, const Detector& povm) const;
  /// Those of the detector's readings, which `doubt` and `probability` count.
  [[nodiscard]] Index rows() const { return readings_.values.rows(); }
  /// Zero where it cannot be told from zero.
  [[nodiscard]] double probability(Index outcome) const {
    const double value = readings_.values(outcome, 0);
    return value > readings_.errors(outcome, 0) ? value : 0;
  }

 private:
  Division division_;
  Readings readings_;
  /// Unknowns x outcomes: dp / p.
  RealMatrix scores_;
  RealMatrix by_readings_;
  RealMatrix fisher_;
};

}  // namespace qestim::detail
