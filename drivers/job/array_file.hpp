#pragma once

#include <filesystem>
#include <string>
#include <string_view>

#include "core/numerics/sparse.hpp"

// The readers of users' files. Each throws InputError with the cause; the caller names the file.

namespace qestim::detail {

[[nodiscard]] std::string read_file_bytes(const std::filesystem::path& path);
/// UTF-8 without a byte-order mark and with '\n' for line ends, from UTF-8 or marked UTF-16.
[[nodiscard]] std::string decode_text(std::string_view bytes);

/// A one-dimensional array is a column. One of shape (k, m, n) is k matrices on top of each other.
[[nodiscard]] SparseMatrix parse_npy(std::string_view bytes);
[[nodiscard]] SparseMatrix parse_matrix_market(std::string_view text);
/// A single line of numbers is a column, as numpy.loadtxt has it.
[[nodiscard]] SparseMatrix parse_text_table(std::string_view text);

/// Any of the three, told apart by content. Every entry is finite.
[[nodiscard]] SparseMatrix read_array_file(const std::filesystem::path& path);

[[nodiscard]] std::string_view trim_blanks(std::string_view text);
[[nodiscard]] std::string lower_case(std::string_view text);

}  // namespace qestim::detail
