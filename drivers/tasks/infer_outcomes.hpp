#pragma once

#include <filesystem>
#include <string_view>

#include "core/numerics/types.hpp"

namespace qestim::detail {

/// A whole number from 0 to `outcomes` - 1, also as "1.0" or "1e0", with blanks around it.
/// Throws InputError with the cause; the caller names the place.
[[nodiscard]] int parse_outcome(std::string_view text, Index outcomes);

/// The outcomes of an experiment, in their order.
struct OutcomeRecord {
  std::string file;
  std::vector<int> outcomes;
  /// The line of each, from 1; empty for a .npy file.
  std::vector<int> lines;

  /// "file:line", or "file, entry k".
  [[nodiscard]] std::string place(std::size_t round) const;
  /// Throws InputError, naming the place of the first outcome that is not below `count`.
  void require_below(Index count) const;
};

/// Text with blanks, commas or line ends between the outcomes and '#' before comments, or a .npy
/// vector. Throws InputError, naming the place.
[[nodiscard]] OutcomeRecord read_outcomes(const std::filesystem::path& path);

}  // namespace qestim::detail
