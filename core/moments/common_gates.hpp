#pragma once

#include "core/moments/prior_model.hpp"

namespace qestim::detail {

/// Turns a ket, or each Hermitian matrix of a state, by gates that hold no unknown. The state is
/// not packed. `gates` must outlive the result.
[[nodiscard]] std::unique_ptr<Stage> make_gates_stage(const CommonGates& gates);

}  // namespace qestim::detail
