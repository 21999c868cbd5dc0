#pragma once

#include "core/numerics/error.hpp"

namespace qestim::detail {

inline void require_promise(bool is_kept, const char* promise) {
  if (!is_kept) throw std::logic_error(promise);
}

template <class Action>
void allowing_refusal(const Action& action) {
  try {
    action();
  } catch (const InputError& error) {
    require_promise(*error.what() != 0, "a refusal has a message");
  }
}

}  // namespace qestim::detail
