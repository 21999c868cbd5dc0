#pragma once

#include "core/noise/seen_operator.hpp"
#include "core/steppers/stepper_choice.hpp"

// In the toggling frame, the mean over a Gaussian field is exp(K) to second order in the cumulants:
//
//   K rho = -integral over s < t of C(t - s) [V(t), [V(s), rho]],   V(t) = U' V U.
//
// See Kubo, J. Phys. Soc. Jpn. 17, 1100 (1962), and for filter functions Hangleiter, Cerfontaine
// and Bluhm, Phys. Rev. Research 3, 043047 (2021). K has Lindblad's form, shifts of the levels
// included, so a state stays one. It is exact where all V(t) commute.

namespace qestim::detail {

/// K of all the spectra of a model, for one shot.
class Cumulant {
 public:
  /// A rule for each spectrum. `model` and the rules must outlive it.
  Cumulant(const Model& model, FramePath path, std::span<const FrequencyRule> rules);
  Cumulant(const Cumulant&) = delete;
  Cumulant& operator=(const Cumulant&) = delete;

  [[nodiscard]] const FramePath& path() const { return path_; }

  /// exp(share K) on a state, which becomes a density matrix.
  [[nodiscard]] StateJet apply(const StateJet& probe, double share = 1) const;
  /// The adjoint of `apply`. Unless `slopes` is null, it adds to those, and the share of the
  /// spectra and their couplings to `by_values`.
  [[nodiscard]] Costate pull_back(const StateJet& probe, const Costate& costate,
                                  FrameSlopes* slopes, std::span<double> by_values) const;

 private:
  struct Field {
    SeenOperator seen;
    Memory past;
    /// Those of `seen.basis`.
    std::vector<Matrix> components;
  };
  /// For each order of K: df/d(the later V) with each component as the earlier one, in columns; and
  /// the other way round.
  struct FieldSlopes {
    std::vector<RealMatrix> by_later;
    std::vector<RealMatrix> by_earlier;
  };

  [[nodiscard]] std::vector<Superoperator> jet_of_fields();
  /// Returns the error that it leaves.
  double exponentiate(RealJet& state, double share, bool is_adjoint) const;
  [[nodiscard]] std::vector<FieldSlopes> slopes_of_fields(RealJet state, RealJet costate) const;
  void pull_back_field(std::size_t field, const FieldSlopes& by_field, FrameSlopes& slopes,
                       std::span<double> by_values) const;
  void pull_back_spectrum(std::size_t field, const FieldSlopes& by_field,
                          std::span<double> by_values) const;

  const Model& model_;
  FramePath path_;
  std::span<const FrequencyRule> rules_;
  Layout layout_;
  std::vector<Field> fields_;
  /// A bound on the spread of the shifts of the levels.
  double shift_ = 0;
  Generator generator_;
  StepperChoice steppers_;
};

}  // namespace qestim::detail
