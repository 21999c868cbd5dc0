#include "drivers/formats/array_writer.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <bit>

#include "core/numerics/error.hpp"
#include "drivers/formats/atomic_file.hpp"
#include "drivers/formats/text.hpp"

namespace qestim::detail {
namespace {

std::string csv_cell(double value) { return fmt::format("{}", value); }
std::string csv_cell(Complex value) { return fmt::format("{}{:+}j", value.real(), value.imag()); }

template <class Rows>
void save_rows(const std::filesystem::path& path, const Rows& rows,
               const std::vector<std::string>& header) {
  AtomicFile file(path);
  if (!header.empty()) {
    file.write("# " + printable(fmt::format("{}", fmt::join(header, ","))) + '\n');
  }
  for (Index row = 0; row < rows.rows(); ++row) {
    for (Index column = 0; column < rows.cols(); ++column) {
      if (column > 0) file.write(",");
      file.write(csv_cell(rows(row, column)));
    }
    file.write("\n");
  }
  file.commit();
}

/// Version 1.0 of the format: a mark, a 16-bit length, and a dictionary padded to 64 bytes.
std::string npy_header(std::string_view type, const std::vector<Index>& shape) {
  constexpr std::string_view kMark("\x93NUMPY\x01\x00", 8);
  std::string dictionary =
      fmt::format("{{'descr': '{}{}', 'fortran_order': False, 'shape': ({}{}), }}",
                  std::endian::native == std::endian::little ? '<' : '>', type,
                  fmt::join(shape, ", "), shape.size() == 1 ? "," : "");
  dictionary.append(63 - (kMark.size() + 2 + dictionary.size()) % 64, ' ');
  dictionary += '\n';
  return std::string(kMark) + static_cast<char>(dictionary.size() % 256) +
         static_cast<char>(dictionary.size() / 256) + dictionary;
}

template <class Number>
void save_array(const std::filesystem::path& path, std::string_view type,
                const std::vector<Index>& shape, std::span<const Number> values) {
  std::size_t count = 1;
  for (const Index extent : shape) count *= extent;
  if (count != values.size()) {
    throw RunError(fmt::format("cannot write {}: {} values do not fill the shape ({})",
                               path.string(), values.size(), fmt::join(shape, ", ")));
  }
  AtomicFile file(path);
  file.write(npy_header(type, shape));
  file.write({reinterpret_cast<const char*>(values.data()), values.size_bytes()});
  file.commit();
}

}  // namespace

void save_csv(const std::filesystem::path& path, const RealMatrix& rows,
              const std::vector<std::string>& header) {
  save_rows(path, rows, header);
}

void save_csv(const std::filesystem::path& path, const Matrix& rows) { save_rows(path, rows, {}); }

void save_npy(const std::filesystem::path& path, const std::vector<Index>& shape,
              std::span<const double> values) {
  save_array(path, "f8", shape, values);
}

void save_npy(const std::filesystem::path& path, const std::vector<Index>& shape,
              std::span<const Complex> values) {
  save_array(path, "c16", shape, values);
}

}  // namespace qestim::detail
