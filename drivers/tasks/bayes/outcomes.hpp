#pragma once

#include <filesystem>
#include <string_view>

#include "core/numerics/types.hpp"
#include "drivers/formats/outcome_text.hpp"

namespace qestim::detail {

/// The outcomes of an experiment, in their order.
struct OutcomeRecord {
  std::string file;
  std::vector<int> outcomes;
  /// The line of each, from 1; empty for a .npy file.
  std::vector<int> lines;
  /// Where the file may have been meant in another way.
  std::vector<std::string> warnings = {};

  /// "file:line", or "file, entry k".
  [[nodiscard]] std::string place(std::size_t round) const;
  /// Throws InputError, naming the place of the first outcome that is not below `count`.
  void require_below(Index count) const;
};

/// Text or a .npy vector. Throws InputError, naming the place.
[[nodiscard]] OutcomeRecord read_outcomes(const std::filesystem::path& path);
/// Throws InputError, which starts with `name`.
[[nodiscard]] OutcomeRecord outcomes_in(const Matrix& array, std::string name);

}  // namespace qestim::detail
