#include <algorithm>

#include "drivers/entries/job_text.hpp"
#include "drivers/formats/array_file.hpp"
#include "drivers/formats/outcome_text.hpp"
#include "drivers/formats/text_headings.hpp"
#include "tests/fuzz/promises.hpp"
#include "tests/fuzz/targets.hpp"

namespace qestim::detail {
namespace {

void require_sound(const SparseMatrix& matrix) {
  require_promise(matrix.rows() > 0 && matrix.cols() > 0, "an array is not empty");
  require_promise(matrix.coeffs().allFinite(), "every entry is finite");
  for (Index row = 0; row < matrix.rows(); ++row) {
    Index before = -1;
    for (SparseMatrix::InnerIterator it(matrix, row); it; before = it.col(), ++it) {
      require_promise(it.col() > before && it.col() < matrix.cols(), "entries are in their places");
    }
  }
}

void require_utf8(std::string_view text) {
  while (!text.empty()) {
    require_promise(utf8_length(text) > 0, "decoded text is UTF-8");
    text.remove_prefix(utf8_length(text));
  }
}

void try_piped_lines(std::string_view bytes) {
  const auto take = [](const std::optional<std::string>& line) {
    if (!line) return;
    require_utf8(*line);
    if (const std::optional<TextLine> bare = TextLines(*line).next()) {
      (void)is_heading_of_list(bare->text);
      allowing_refusal([&] { (void)parse_outcome(bare->text, 4); });
    }
  };
  LineDecoder decoder;
  for (const char byte : bytes) take(decoder.add(byte));
  take(decoder.finish());
}

void try_text(const std::string& text) {
  require_utf8(text);
  allowing_refusal([&] { require_sound(parse_text_table(text)); });
  allowing_refusal([&] {
    if (const auto column = parse_decimal_column(text)) require_sound(*column);
  });
  allowing_refusal([&] {
    const OutcomeText found = parse_outcome_text(text);
    require_promise(found.lines.size() == found.outcomes.size(), "each outcome has its line");
    require_promise(std::ranges::all_of(found.outcomes, [](int y) { return y >= 0; }),
                    "outcomes count from 0");
  });
}

}  // namespace

void fuzz_table(std::string_view bytes) {
  allowing_refusal([&] { try_text(decode_text(std::string(bytes))); });
  allowing_refusal([&] { require_utf8(decode_job(std::string(bytes)).text); });
  try_piped_lines(bytes.substr(0, 64));
}

void fuzz_npy(std::string_view bytes) {
  allowing_refusal([&] { require_sound(parse_npy(bytes)); });
}

void fuzz_mtx(std::string_view bytes) {
  // Larger empty matrices would only slow the search down.
  allowing_refusal(
      [&] { require_sound(parse_matrix_market(decode_text(std::string(bytes)), 999)); });
}

}  // namespace qestim::detail
