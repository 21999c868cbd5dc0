#include "drivers/formats/array_file.hpp"

#include "core/numerics/error.hpp"
#include "drivers/formats/text_lines.hpp"

namespace qestim::detail {

SparseMatrix read_array_file(const std::filesystem::path& path, std::vector<Index>& shape) {
  std::string bytes = read_file_bytes(path);
  const std::string extension = lower_case(path.extension().string());
  if (bytes.starts_with("\x93NUMPY") || extension == ".npy") {
    shape = npy_shape(bytes);
    return parse_npy(bytes);
  }
  if (bytes.starts_with("PK\x03\x04")) {
    throw InputError("it is a zip archive or a workbook; save the one array as .npy, .mtx or .csv");
  }
  if (extension == ".mat" && bytes.starts_with("MATLAB ")) {
    throw InputError("it is a MAT-file; save the one array with writematrix");
  }
  const std::string text = decode_text(std::move(bytes));
  const bool is_market = extension == ".mtx" || has_market_banner(text);
  return is_market ? parse_matrix_market(text) : parse_text_table(text);
}

}  // namespace qestim::detail
