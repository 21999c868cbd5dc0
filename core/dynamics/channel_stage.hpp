#pragma once

#include <memory>

#include "core/dynamics/stage.hpp"
#include "core/model/movable.hpp"

namespace qestim::detail {

/// rho -> sum_k K_k rho K_k', and its derivatives by the product rule. It turns a ket into a
/// density matrix. `channel` must outlive the result.
[[nodiscard]] std::unique_ptr<Stage> make_channel_stage(const Channel& channel);
/// The same for operators that follow the values of each shot.
[[nodiscard]] std::unique_ptr<Stage> make_channel_stage(std::shared_ptr<MovableArrays> operators);

}  // namespace qestim::detail
