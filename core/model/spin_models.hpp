#pragma once

#include <memory>
#include <numbers>

#include "core/numerics/types.hpp"

namespace qestim {
namespace detail {
class Model;
}

/// A spin system with its probe and noise, ready to propagate.
class SpinModel {
 public:
  explicit SpinModel(std::shared_ptr<const detail::Model> model) : model_(std::move(model)) {}

  /// The state at the end and its derivative by each unknown; a ket where there is no noise.
  /// `amplitudes` has a row per control and a column per segment, or is empty for no control.
  [[nodiscard]] StateJet final_state(const RealMatrix& amplitudes = {}) const;

 private:
  std::shared_ptr<const detail::Model> model_;
};

/// H = -coupling (Jx^2 + anisotropy Jy^2) / N - field Jz, from the coherent state along y.
/// The unknowns are the anisotropy g and, on request, the field h.
struct LmgParameters {
  Index spins = 8;
  double coupling = 1;
  double anisotropy = 0.5;
  double field = 0.1;
  bool field_is_unknown = false;
  double duration = 10;
  /// The rate of the jump Jz.
  double collective_dephasing = 0;
  /// The rates of Z and of Sm on each spin. Without them the model stays in the N + 1 Dicke states.
  double local_dephasing = 0;
  double local_decay = 0;
};

/// Throws InputError for a value out of range.
[[nodiscard]] SpinModel lmg_model(const LmgParameters& parameters);

/// An NV centre's electron (spin 1), its nitrogen and any number of carbon-13 spins, in
/// microseconds, millitesla and radians per microsecond. Nuclear operators are Pauli matrices.
/// The unknowns are the field's components, and the controls the electron's spin operators.
struct NvParameters {
  Eigen::Vector3d field{0.5, 0.5, 0.5};
  /// For each carbon, the coefficient of Sz Z.
  std::vector<double> carbon_couplings;
  /// The rate of the jump Sz.
  double dephasing = 2 * std::numbers::pi;
  double duration = 0.02;
};

/// The probe is (|1> + |-1>) on the electron, level 0 on the nitrogen and plus on each carbon.
/// Throws InputError for a value out of range.
[[nodiscard]] SpinModel nv_model(const NvParameters& parameters);

}  // namespace qestim
