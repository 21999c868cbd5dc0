#include "core/kernels/packed_generator.hpp"

#include <algorithm>
#include <string>
#include <tuple>
#include <unordered_map>

#include "core/generator/generator.hpp"
#include "core/kernels/product_code.hpp"

namespace qestim::detail {
namespace {

class SlotTable {
 public:
  explicit SlotTable(PackedGenerator& packed) : packed_(packed) { slot_of({}); }

  std::uint32_t slot_of(const std::vector<PackedGenerator::SlotPart>& parts) {
    key_.clear();
    for (const auto& [coefficient, term] : parts) {
      key_.append(reinterpret_cast<const char*>(coefficient.as<double>().data()), sizeof(double));
      key_.append(reinterpret_cast<const char*>(&term), sizeof term);
    }
    if (const auto known = slots_.find(key_); known != slots_.end()) return known->second;
    const auto slot = static_cast<std::uint32_t>(packed_.slot_ends.size());
    if (slots_.size() < kMostRemembered) slots_.emplace(key_, slot);
    packed_.slot_parts.insert(packed_.slot_parts.end(), parts.begin(), parts.end());
    packed_.slot_ends.push_back(packed_.slot_parts.size());
    return slot;
  }

 private:
  /// Bounds the table's memory where hardly any entries repeat.
  static constexpr std::size_t kMostRemembered = 1 << 18;

  PackedGenerator& packed_;
  std::unordered_map<std::string, std::uint32_t> slots_;
  std::string key_;
};

/// In order of row, then order, then column.
std::vector<SlotEntry> assign_slots(std::span<const RealTerm> terms, PackedGenerator& packed) {
  SlotTable table(packed);
  std::vector<SlotEntry> entries;
  std::vector<std::tuple<std::uint32_t, std::uint32_t, double>> found;
  std::vector<PackedGenerator::SlotPart> parts;
  for (std::uint32_t row = 0; row < packed.rows; ++row) {
    for (std::uint32_t order = 0; order < packed.orders; ++order) {
      found.clear();
      for (std::uint32_t term = 0; term < packed.terms; ++term) {
        for (RealSparseMatrix::InnerIterator entry(terms[term].jet[order], row); entry; ++entry) {
          found.emplace_back(entry.col(), term, entry.value());
        }
      }
      std::ranges::sort(found);
      for (auto next = found.begin(); next != found.end();) {
        const std::uint32_t column = std::get<0>(*next);
        parts.clear();
        for (; next != found.end() && std::get<0>(*next) == column; ++next) {
          parts.push_back({Constants<1>(std::get<2>(*next)), std::get<1>(*next)});
        }
        entries.push_back({row, column, order, table.slot_of(parts)});
      }
    }
  }
  return entries;
}

PackedGenerator::ControlledTerm link_term(const RealTerm& real, std::uint32_t term,
                                          std::uint32_t orders) {
  PackedGenerator::ControlledTerm controlled{term, {}, {}};
  for (std::uint32_t order = 0; order < orders; ++order) {
    auto& links = order == 0 ? controlled.on_every_order : controlled.on_one_order;
    for (Index row = 0; row < real.jet[order].rows(); ++row) {
      for (RealSparseMatrix::InnerIterator entry(real.jet[order], row); entry; ++entry) {
        links.push_back({Constants<1>(entry.value()),
                         static_cast<std::uint32_t>(row * orders + order),
                         static_cast<std::uint32_t>(entry.col() * orders)});
      }
    }
  }
  return controlled;
}

bool suits_qubit_kernel(const PackedGenerator& packed) {
  const auto is_plain = [](const auto& term) { return term.on_one_order.empty(); };
  return packed.rows == 4 && packed.orders >= 2 && packed.orders <= 4 &&
         std::ranges::all_of(packed.controlled, is_plain);
}

std::vector<PackedGenerator::QubitMatrix> qubit_matrices_at(std::span<const RealTerm> terms,
                                                            std::uint32_t order) {
  std::vector<PackedGenerator::QubitMatrix> matrices;
  for (std::uint32_t term = 0; term < terms.size(); ++term) {
    const RealSparseMatrix& sparse = terms[term].jet[order];
    if (order > 0 && sparse.nonZeros() == 0) continue;
    PackedGenerator::QubitMatrix& dense =
        matrices.emplace_back(PackedGenerator::QubitMatrix{term, {}});
    for (Index i = 0; i < 16; ++i) {
      const Index row = i % 4;
      dense.entries.set(i, sparse.coeff(row, row ^ (i / 4)));
    }
  }
  return matrices;
}

bool has_opposite_rows(const PackedGenerator::QubitMatrix& matrix) {
  const std::array<double, 16>& entries = matrix.entries.as<double>();
  const double rounding =
      1e-15 * std::abs(std::ranges::max(entries, {}, [](double x) { return std::abs(x); }));
  for (std::size_t m = 0; m < 4; ++m) {
    if (std::abs(entries[4 * m] + entries[4 * (3 ^ m) + 3]) > rounding) return false;
  }
  return true;
}

}  // namespace

PackedGenerator::PackedGenerator(std::span<const RealTerm> real_terms)
    : rows(real_terms[0].jet[0].rows()),
      orders(real_terms[0].jet.size()),
      terms(real_terms.size()) {
  std::vector<SlotEntry> entries = assign_slots(real_terms, *this);
  for (std::uint32_t term = 0; term < terms; ++term) {
    const RealTerm& real = real_terms[term];
    term_list.push_back({Constants<1>(real.norm), real.is_varied});
    if (term_list.back().is_controlled) controlled.push_back(link_term(real, term, orders));
  }
  if (!suits_qubit_kernel(*this)) {
    compile_products(std::move(entries), *this);
    return;
  }
  for (std::uint32_t order = 0; order < orders; ++order) {
    qubit_matrices.push_back(qubit_matrices_at(real_terms, order));
  }
  keeps_trace = std::ranges::all_of(qubit_matrices, [](const auto& matrices) {
    return std::ranges::all_of(matrices, has_opposite_rows);
  });
  qubit_slots.resize(16 * orders, kZero);
  for (const auto& [row, column, order, slot] : entries) {
    qubit_slots[16 * order + 4 * (row ^ column) + row] = kListScale * slot;
    qubit_diagonals[order] |= 1U << (row ^ column);
  }
}

}  // namespace qestim::detail
