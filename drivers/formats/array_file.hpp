#pragma once

#include "core/numerics/sparse.hpp"
#include "drivers/formats/text_decoding.hpp"

// The readers of users' arrays. Each throws InputError with the cause; the caller names the file.
// Text comes from decode_text. Every entry of a result is finite.

namespace qestim::detail {

/// A one-dimensional array is a column. One of shape (k, m, n) is k matrices on top of each other.
[[nodiscard]] SparseMatrix parse_npy(std::string_view bytes);
[[nodiscard]] std::vector<Index> npy_shape(std::string_view bytes);
/// Even a matrix without entries takes memory for each row, hence `largest_side`.
[[nodiscard]] SparseMatrix parse_matrix_market(std::string_view text,
                                               Index largest_side = kMostLevels);
/// A single line of numbers is a column, as numpy.loadtxt has it.
[[nodiscard]] SparseMatrix parse_text_table(std::string_view text);

/// Lines such as "0,25" are two columns to parse_text_table. For a caller who has no use for two,
/// this reads them as one with decimal commas. Nothing for any other text; a refusal if nothing in
/// it shows that the commas are decimal.
[[nodiscard]] std::optional<SparseMatrix> parse_decimal_column(std::string_view text);

/// Any of the three formats, told apart by content. `shape` gets that of a .npy file.
[[nodiscard]] SparseMatrix read_array_file(const std::filesystem::path& path,
                                           std::vector<Index>& shape);

}  // namespace qestim::detail
