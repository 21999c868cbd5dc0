// The Matrix Market format.

#include <fmt/format.h>

#include <algorithm>
#include <cmath>

#include "drivers/formats/array_file.hpp"
#include "drivers/formats/text_lines.hpp"

namespace qestim::detail {
namespace {

using MarketEntries = std::vector<Eigen::Triplet<Complex>>;

Index count_in(const TextLine& line, std::string_view field, Index least, Index most) {
  const Complex number = number_in(line, field, Comma::kSeparates);
  if (number != std::round(number.real()) || number.real() < double(least) ||
      number.real() > double(most)) {
    line.refuse(
        fmt::format("{} is not a whole number from {} to {}", quoted_cell(field), least, most));
  }
  return Index(number.real());
}

/// The banner and the sizes of a Matrix Market file.
struct MarketLayout {
  bool sparse = false;
  std::size_t value_fields = 1;
  std::string symmetry;
  Index rows = 0;
  Index cols = 0;
  Index entries = 0;

  /// Where a dense file starts a column: symmetric ones hold the lower triangle only.
  [[nodiscard]] Index first_row(Index col) const {
    return symmetry == "general" ? 0 : col + Index(symmetry == "skew-symmetric");
  }
};

MarketLayout market_banner(std::string_view text) {
  text = trim_blanks(text);
  const std::string banner = lower_case(text.substr(0, text.find('\n')));
  Cells words;
  split_cells(banner, ' ', words);
  const auto is_among = [&](std::size_t k, const Cells& options) {
    return words.size() == 5 && std::ranges::count(options, words[k]) > 0;
  };
  if (!is_among(0, {"%%matrixmarket"}) || !is_among(1, {"matrix"}) ||
      !is_among(2, {"coordinate", "array"}) ||
      !is_among(3, {"real", "double", "integer", "unsigned-integer", "complex", "pattern"}) ||
      !is_among(4, {"general", "symmetric", "skew-symmetric", "hermitian"}) ||
      (words[2] == "array" && words[3] == "pattern")) {
    throw InputError("its first line is not like '%%MatrixMarket matrix coordinate real general'");
  }
  return {words[2] == "coordinate",
          words[3] == "complex"   ? 2U
          : words[3] == "pattern" ? 0U
                                  : 1U,
          std::string(words[4])};
}

void read_market_sizes(const TextLine& line, Index largest_side, MarketLayout& layout) {
  Cells sizes;
  split_cells(line.text, ' ', sizes);
  if (sizes.size() != (layout.sparse ? 3U : 2U)) line.refuse("these are not the matrix's sizes");
  layout.rows = count_in(line, sizes[0], 1, largest_side);
  layout.cols = count_in(line, sizes[1], 1, largest_side);
  layout.entries = layout.rows * layout.cols;
  if (layout.symmetry != "general") {
    if (layout.rows != layout.cols) line.refuse("a matrix with a symmetry must be square");
    const Index side = layout.rows - layout.first_row(0);
    layout.entries = side * (side + 1) / 2;
  }
  if (layout.sparse) layout.entries = count_in(line, sizes[2], 0, Index(kMostFileBytes));
}

Complex market_value(const TextLine& line, const Cells& fields, std::size_t count) {
  if (count == 0) return 1;
  const Complex last = number_in(line, fields.back(), Comma::kSeparates);
  return count == 1
             ? last
             : number_in(line, fields[fields.size() - 2], Comma::kSeparates) + Complex(0, 1) * last;
}

MarketEntries read_market_entries(TextLines lines, const MarketLayout& layout) {
  const std::size_t expected = layout.value_fields + (layout.sparse ? 2 : 0);
  MarketEntries entries;
  Cells fields;
  Index col = 0;
  Index row = layout.first_row(0) - 1;
  Index side = 0;  // Below the diagonal or above it, once that is known.
  while (const std::optional<TextLine> line = lines.next()) {
    split_cells(line->text, ' ', fields);
    if (fields.size() != expected) line->refuse(fmt::format("{} numbers are needed", expected));
    if (layout.sparse) {
      row = count_in(*line, fields[0], 1, layout.rows) - 1;
      col = count_in(*line, fields[1], 1, layout.cols) - 1;
    } else if (++row == layout.rows) {
      row = layout.first_row(++col);
    }
    const Complex value = market_value(*line, fields, layout.value_fields);
    if (row == col && value != 0.0 && layout.symmetry == "skew-symmetric") {
      line->refuse("a skew-symmetric matrix has zeros on its diagonal");
    }
    entries.emplace_back(row, col, value);
    if (layout.symmetry == "general" || row == col) continue;
    if (side * (row - col) < 0) line->refuse("a matrix with a symmetry lists one triangle only");
    side = row - col;
    const Complex mirrored = layout.symmetry == "hermitian" ? std::conj(value) : value;
    entries.emplace_back(col, row, layout.symmetry == "skew-symmetric" ? -mirrored : mirrored);
  }
  return entries;
}

}  // namespace

SparseMatrix parse_matrix_market(std::string_view text, Index largest_side) {
  MarketLayout layout = market_banner(text);
  TextLines lines(text);
  const std::optional<TextLine> sizes = lines.next();
  if (!sizes) throw InputError("it holds no numbers");
  read_market_sizes(*sizes, largest_side, layout);
  Index count = 0;
  for (TextLines ahead = lines; ahead.next();) ++count;
  if (count != layout.entries) {
    sizes->refuse(fmt::format("{} entries are announced, but {} follow", layout.entries, count));
  }
  const MarketEntries entries = read_market_entries(lines, layout);
  SparseMatrix matrix(layout.rows, layout.cols);
  matrix.setFromTriplets(entries.begin(), entries.end());
  if (!matrix.coeffs().allFinite()) throw InputError("its repeated entries add up to infinity");
  return matrix;
}

}  // namespace qestim::detail
