#pragma once

#include "core/model/movable.hpp"
#include "drivers/entries/scope.hpp"
#include "drivers/job/setup.hpp"

namespace qestim::detail {

/// Definitions with the same movable values, for the keys that follow fewer of them.
struct FixedReadings {
  /// For [time], the amplitudes, and all that takes fixed numbers.
  formula::Definitions settings;
  /// For the POVM and the observable.
  formula::Definitions measurement;
};

/// How the job's model follows movable values. `definitions` are those of `setup.scope`, with
/// `movables`, `point` and `varied` filled in; they may define further names, or others anew.
/// `role` is what those values are called in a message, such as "varied". Throws InputError for one
/// that sets a size, or stands where nothing can follow it. `played`, if given, stands for the
/// job's sequence, of whose gates it may lack some.
[[nodiscard]] Movable read_movable(const Setup& setup, const formula::Definitions& definitions,
                                   std::string_view role, const FixedReadings& fixed,
                                   const Sequence* played = nullptr);

/// The operators of some gates of the sequence, whose places rise. Null for none. `is_dense` tells
/// that their user has no need of exact zeros.
[[nodiscard]] std::shared_ptr<MovableArrays> follow_gates(const Setup& setup,
                                                          const formula::Definitions& definitions,
                                                          const std::vector<Index>& moving,
                                                          bool is_dense);

/// Whether an entry "table.key" of the job uses one of the movable values, or this one alone.
[[nodiscard]] bool key_uses(const Setup& setup, const formula::Definitions& definitions,
                            std::string_view key, std::string_view name = {});

/// One real entry of [values], as the movable ones make it.
[[nodiscard]] std::shared_ptr<MovableArrays> follow_value(const Setup& setup,
                                                          const formula::Definitions& definitions,
                                                          const std::string& name);

}  // namespace qestim::detail
