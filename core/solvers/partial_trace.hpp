#pragma once

#include <memory>

#include "core/model/model.hpp"
#include "core/solvers/stage.hpp"

namespace qestim::detail {

/// The reduced state of the observed sites. That of a ket is made without its density matrix.
[[nodiscard]] std::unique_ptr<Stage> make_partial_trace(const Model& model);

}  // namespace qestim::detail
