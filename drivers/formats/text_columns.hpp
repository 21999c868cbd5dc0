#pragma once

#include <functional>

#include "drivers/formats/text_lines.hpp"

// Tables whose header names their columns, such as "shot,time,outcome".

namespace qestim::detail {

struct NamedColumns {
  TextLines rows;
  char separator;
  Cells names;
  /// The column by which the header was known. It holds numbers.
  std::size_t key;
  /// From a row of them under the header: one for each name, or none.
  Cells units = {};
  /// Another meaning that the text may have had; empty if there is none.
  std::string doubt = {};

  /// Replaces `cells`. Refuses a line that may not have those up to column `last` in their places.
  void split(const TextLine& line, std::size_t last, Cells& cells) const;
};

struct WantedHeader {
  /// The key among some names, if they are a header.
  std::function<std::optional<std::size_t>(const Cells& names)> key_of;
  /// Otherwise the text may be a plain list, and what looks like a header mere prose.
  bool is_required;
};

/// The header may stand below a title, or in a comment. The result refers to the text.
[[nodiscard]] std::optional<NamedColumns> find_columns(TextLines lines, const WantedHeader& wanted);

/// Such a column says nothing of how a shot was taken. pandas leaves it without a name.
[[nodiscard]] bool names_row_numbers(std::string_view cell);
/// For a cell that is already set apart, so that a comma in it can only be decimal.
[[nodiscard]] Comma comma_within(std::string_view cell);
/// For a list, in which any mixture of separators will do. Replaces `cells`.
void split_at_any_separator(std::string_view line, Comma comma, Cells& cells);
/// Unless it is a phrase such as "500 shots".
[[nodiscard]] bool starts_with_number(std::string_view line);

}  // namespace qestim::detail
