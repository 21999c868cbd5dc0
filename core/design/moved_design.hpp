#pragma once

#include "core/model/movable.hpp"
#include "core/objectives/objective.hpp"

// The parts of a design that are not varied themselves, but follow the movable values.

namespace qestim::detail {

/// `given`, with whatever the model moves in it. Throws InvalidValues.
[[nodiscard]] Detector detector_at(const Model& model, const Detector& given,
                                   std::span<const double> values);
/// From the slopes of a loss by that detector's numbers and by the cycle, adds d loss / d(the
/// varied values).
void pull_back_score(const Model& model, const LossGradient& slope, std::span<const double> values,
                     std::span<double> by_values);

/// The pulse as it is sent, for a model that moves it; and the adjoint of that.
[[nodiscard]] Pulse pulse_at(const Model& model, std::span<const double> values);
void pull_back_pulse(const Model& model, std::span<const double> by_pulse,
                     std::span<const double> values, std::span<double> by_values);

/// The design with the probe, the pulse and the measurement that its own values give.
[[nodiscard]] Design at_own_values(const Model& model, Design design);

}  // namespace qestim::detail
