#include "core/model/model.hpp"

#include <algorithm>

namespace qestim::detail {

bool Model::depends_on_time() const {
  const auto is_timed = [](const TimedOperator& op) {
    return std::ranges::any_of(op.terms, [](const auto& term) { return bool(term.factor); });
  };
  const auto decay_is_timed = [&](const Decay& d) { return d.timed_rate || is_timed(d.jump); };
  return is_timed(hamiltonian) || std::ranges::any_of(controls, is_timed) ||
         std::ranges::any_of(decay, decay_is_timed);
}

}  // namespace qestim::detail
