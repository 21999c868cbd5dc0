#pragma once

#include "core/model/model.hpp"

namespace qestim::detail {

/// For tests that look at what was built. Empty for a model without one.
inline const MasterEquation& equation_of(const Model& model) {
  for (const Process& process : model.processes()) {
    if (const auto* const equation = std::get_if<MasterEquation>(&process)) return *equation;
  }
  static const MasterEquation kNone;
  return kNone;
}

}  // namespace qestim::detail
