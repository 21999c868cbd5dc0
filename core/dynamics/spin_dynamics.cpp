// The part of SpinModel that needs a propagator.

#include <fmt/format.h>

#include "core/dynamics/propagator.hpp"
#include "core/model/spin_models.hpp"
#include "core/numerics/error.hpp"

namespace qestim {

StateJet SpinModel::final_state(const RealMatrix& amplitudes) const {
  detail::Model model = *model_;
  const auto controls = Index(model.control_count());
  detail::Pulse pulse = detail::Pulse::Zero(controls, 1);
  if (amplitudes.size() > 0) pulse = amplitudes;
  if (pulse.rows() != controls || !pulse.allFinite()) {
    throw InputError(fmt::format("the amplitudes must be {} rows of finite numbers", controls));
  }
  model.segments = model.steps = pulse.cols();
  const detail::Shot shot{detail::amplitudes(pulse), &model.probe};
  return std::move(detail::make_propagator(model, {})->propagate({&shot, 1})[0]);
}

}  // namespace qestim
