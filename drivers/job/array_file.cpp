#include "drivers/job/array_file.hpp"

#include "core/numerics/error.hpp"

namespace qestim::detail {

SparseMatrix read_array_file(const std::filesystem::path& path) {
  std::string bytes = read_file_bytes(path);
  const std::string extension = lower_case(path.extension().string());
  if (bytes.starts_with("\x93NUMPY") || extension == ".npy") return parse_npy(bytes);
  if (bytes.starts_with("PK\x03\x04")) {
    throw InputError("it is a zip archive or a workbook; save the one array as .npy, .mtx or .csv");
  }
  const std::string text = decode_text(std::move(bytes));
  const bool is_market =
      extension == ".mtx" || lower_case(trim_blanks(text).substr(0, 14)) == "%%matrixmarket";
  return is_market ? parse_matrix_market(text) : parse_text_table(text);
}

}  // namespace qestim::detail
