#pragma once

#include "core/dynamics/propagator.hpp"

namespace qestim::detail {

/// Applies the model's Kraus operators. A model with none leaves the probe as it is.
/// `model` must outlive the result.
[[nodiscard]] std::unique_ptr<Propagator> make_kraus_propagator(const Model& model);

}  // namespace qestim::detail
