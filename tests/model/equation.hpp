#pragma once

#include <algorithm>

#include "core/model/model.hpp"

namespace qestim::detail {

/// For tests that look at what was built. The model must have one.
inline const MasterEquation& equation_of(const Model& model) {
  const auto is_equation = [](const Process& process) {
    return std::holds_alternative<MasterEquation>(process);
  };
  return std::get<MasterEquation>(*std::ranges::find_if(model.processes(), is_equation));
}

}  // namespace qestim::detail
