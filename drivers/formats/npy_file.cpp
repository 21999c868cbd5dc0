// NumPy's .npy format, versions 1 to 3.

#include <fmt/format.h>

#include <algorithm>
#include <bit>
#include <charconv>
#include <cmath>
#include <cstring>
#include <limits>

#include "core/numerics/error.hpp"
#include "drivers/formats/array_file.hpp"

namespace qestim::detail {
namespace {

struct NpyLayout {
  char type = 0;  ///< b, i, u, f or c.
  std::size_t item_bytes = 0;
  bool big_endian = false;
  bool column_major = false;
  std::vector<Index> shape;
  std::string_view data;
};

[[noreturn]] void refuse_npy_header() { throw InputError("it has no valid .npy header"); }

std::uint64_t unsigned_from(std::string_view bytes, bool big_endian) {
  std::uint64_t value = 0;
  for (std::size_t k = 0; k < bytes.size(); ++k) {
    value = value << 8 | std::uint8_t(bytes[big_endian ? k : bytes.size() - 1 - k]);
  }
  return value;
}

/// The text after "'key':" in the header's Python dictionary.
std::string_view header_field(std::string_view header, std::string_view key) {
  const std::size_t colon = header.find(':', header.find(key));
  if (colon == std::string_view::npos) refuse_npy_header();
  return trim_blanks(header.substr(colon + 1));
}

std::vector<Index> parse_npy_shape(std::string_view field) {
  constexpr std::size_t kMostAxes = 64;  // As in NumPy.
  if (!field.starts_with('(')) refuse_npy_header();
  std::vector<Index> shape;
  while (true) {
    field.remove_prefix(std::min(field.find_first_not_of("(,L "), field.size()));
    if (field.starts_with(')')) return shape;
    if (shape.size() == kMostAxes) refuse_npy_header();
    Index extent = 0;
    const auto [end, error] = std::from_chars(field.data(), field.data() + field.size(), extent);
    if (error != std::errc() || extent < 0) refuse_npy_header();
    if (extent == 0) throw InputError("its array is empty");
    shape.push_back(extent);
    field.remove_prefix(std::size_t(end - field.data()));
  }
}

void parse_npy_type(std::string_view field, NpyLayout& layout) {
  constexpr std::string_view kTypes[] = {"b1", "i1", "i2", "i4", "i8",  "u1", "u2",  "u4",
                                         "u8", "f2", "f4", "f8", "f16", "c8", "c16", "c32"};
  if (field.size() < 4) refuse_npy_header();
  const std::string_view type = field.substr(2, field.find_first_of("'\"", 2) - 2);
  if (field[0] == '[' || std::ranges::count(kTypes, type) == 0) {
    throw InputError(
        "its entries are not plain numbers; save them with "
        ".astype(float) or .astype(complex)");
  }
  layout.big_endian =
      field[1] == '>' || (field[1] == '=' && std::endian::native == std::endian::big);
  layout.type = type[0];
  std::from_chars(type.data() + 1, type.data() + type.size(), layout.item_bytes);
}

NpyLayout parse_npy_header(std::string_view bytes) {
  if (bytes.size() < 12 || !bytes.starts_with("\x93NUMPY")) refuse_npy_header();
  if (bytes[6] < 1 || bytes[6] > 3) refuse_npy_header();
  const std::size_t start = bytes[6] == 1 ? 10 : 12;
  const std::size_t length = unsigned_from(bytes.substr(8, start - 8), false);
  if (start + length > bytes.size()) refuse_npy_header();
  const std::string_view header = bytes.substr(start, length);
  NpyLayout layout;
  parse_npy_type(header_field(header, "descr"), layout);
  layout.column_major = header_field(header, "fortran_order").starts_with("True");
  layout.shape = parse_npy_shape(header_field(header, "shape"));
  layout.data = bytes.substr(start + length);
  return layout;
}

double half_precision(std::uint64_t bits) {
  const int exponent = int(bits >> 10 & 0x1F);
  const auto fraction = double(bits & 0x3FF);
  if (exponent == 0x1F) return std::numeric_limits<double>::quiet_NaN();
  const double size = std::ldexp(exponent == 0 ? 2 * fraction : 1024 + fraction, exponent - 25);
  return bits >> 15 == 1 ? -size : size;
}

/// The file does not say which extended format it holds; as NumPy does, take this machine's.
double extended_precision(std::string_view bytes, bool big_endian) {
  if (bytes.size() != sizeof(long double)) throw InputError("this machine has no 128-bit floats");
  std::string native(bytes);
  if (big_endian != (std::endian::native == std::endian::big)) std::ranges::reverse(native);
  long double value = 0;
  std::memcpy(&value, native.data(), sizeof value);
  return double(value);
}

double npy_real(std::string_view bytes, const NpyLayout& layout) {
  if (bytes.size() > sizeof(double)) return extended_precision(bytes, layout.big_endian);
  const std::uint64_t bits = unsigned_from(bytes, layout.big_endian);
  if (layout.type == 'b') return bits != 0 ? 1 : 0;
  if (layout.type == 'u') return double(bits);
  if (layout.type == 'i') {
    const std::size_t spare = 64 - 8 * bytes.size();
    return double(std::int64_t(bits << spare) >> spare);
  }
  if (bytes.size() == 2) return half_precision(bits);
  return bytes.size() == 4 ? std::bit_cast<float>(std::uint32_t(bits))
                           : std::bit_cast<double>(bits);
}

/// The entry at a place counted in row-major order.
Complex npy_entry(const NpyLayout& layout, Index place) {
  Index stored = place;
  if (layout.column_major) {
    stored = 0;
    for (auto extent = layout.shape.rbegin(); extent != layout.shape.rend(); ++extent) {
      stored = stored * *extent + place % *extent;
      place /= *extent;
    }
  }
  const std::string_view item = layout.data.substr(stored * layout.item_bytes, layout.item_bytes);
  if (layout.type != 'c') return npy_real(item, layout);
  return {npy_real(item.substr(0, item.size() / 2), layout),
          npy_real(item.substr(item.size() / 2), layout)};
}

}  // namespace

std::vector<Index> npy_shape(std::string_view bytes) { return parse_npy_header(bytes).shape; }

SparseMatrix parse_npy(std::string_view bytes) {
  const NpyLayout layout = parse_npy_header(bytes);
  double count = 1;
  for (const Index extent : layout.shape) count *= double(extent);
  if (const double needed = count * double(layout.item_bytes);
      needed != double(layout.data.size())) {
    throw InputError(fmt::format("it holds {} bytes of data, but its header announces {:.0f}",
                                 layout.data.size(), needed));
  }
  if (count > std::numeric_limits<int>::max()) throw InputError("its array is too large");
  const Index cols = layout.shape.size() > 1 ? layout.shape.back() : 1;
  SparseMatrix matrix(Index(count) / cols, cols);
  for (Index row = 0; row < matrix.rows(); ++row) {
    matrix.startVec(row);
    for (Index col = 0; col < cols; ++col) {
      const Complex entry = npy_entry(layout, row * cols + col);
      if (!std::isfinite(entry.real()) || !std::isfinite(entry.imag())) {
        throw InputError(fmt::format("its entry [{}, {}] is not finite", row, col));
      }
      if (entry != 0.0) matrix.insertBack(row, col) = entry;
    }
  }
  matrix.finalize();
  return matrix;
}

}  // namespace qestim::detail
