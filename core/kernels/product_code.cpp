#include "core/kernels/product_code.hpp"

#include <algorithm>
#include <cmath>
#include <tuple>

#include "core/kernels/jet_code.hpp"

namespace qestim::detail {
namespace {

using Code = std::vector<std::uint32_t>;
using RowEntries = std::span<SlotEntry>;
using RowPair = std::array<std::uint32_t, 2>;

/// Appends two rows' lists of (slot, input) side by side, padding the shorter with zeros.
void append_side_by_side(const std::array<Code, 2>& lists, Code& code) {
  const std::size_t words = std::max(lists[0].size(), lists[1].size());
  code.push_back(words / 2);
  for (std::size_t word = 0; word < words; word += 2) {
    for (const Code& list : lists) {
      code.push_back(PackedGenerator::kListScale *
                     (word < list.size() ? list[word] : PackedGenerator::kZero));
      code.push_back(PackedGenerator::kListScale * (word < list.size() ? list[word + 1] : 0));
    }
  }
}

class ProductCompiler {
 public:
  ProductCompiler(std::vector<SlotEntry>& entries, const PackedGenerator& packed, bool transposed)
      : packed_(packed), transposed_(transposed), marks_(packed.rows) {
    std::ranges::stable_sort(entries, {}, &SlotEntry::row);
    auto begin = entries.begin();
    for (std::uint32_t row = 0; row < packed.rows; ++row) {
      const auto end = std::find_if(begin, entries.end(), [&](auto& e) { return e.row != row; });
      rows_.emplace_back(begin, end);
      begin = end;
    }
  }

  PackedGenerator::Product compile(bool with_jet) {
    JetCompiler jet(packed_);
    PackedGenerator::Product product;
    for (std::uint32_t first = 0; first < packed_.orders;
         first += PackedGenerator::kMaxBlockOrders) {
      product.blocks.push_back(
          {first, std::min(PackedGenerator::kMaxBlockOrders, packed_.orders - first), {}});
    }
    for (const RowPair& pair : pair_rows()) {
      put_shared_columns_first(pair);
      for (PackedGenerator::Block& block : product.blocks) append_pair(pair, block);
      if (with_jet) jet.add_pair(pair, {rows_[pair[0]], rows_[pair[1]]}, shared_);
    }
    if (with_jet) product.jet = std::move(jet).finish();
    return product;
  }

 private:
  /// Counts, for each column, the rows given so far that have an entry of L there.
  void mark(std::uint32_t row, int change) {
    for (const SlotEntry& entry : rows_[row]) marks_[entry.column] += entry.order == 0 ? change : 0;
  }

  [[nodiscard]] std::ptrdiff_t count_marked(std::uint32_t row) const {
    return std::ranges::count_if(
        rows_[row], [&](const SlotEntry& e) { return e.order == 0 && marks_[e.column] > 0; });
  }

  /// The imaginary part of a density matrix's entry is within d rows of its real part. Rows that
  /// share less than half their columns with any other are paired as they come; an odd one out
  /// with itself.
  std::vector<RowPair> pair_rows() {
    const auto reach = static_cast<std::uint32_t>(std::sqrt(packed_.rows));
    std::vector<RowPair> pairs;
    std::vector<bool> taken(packed_.rows);
    Code single;
    for (std::uint32_t row = 0; row < packed_.rows; ++row) {
      if (taken[row]) continue;
      mark(row, 1);
      std::uint32_t partner = row;
      std::ptrdiff_t most = count_marked(row) / 2;
      for (std::uint32_t other = row + 1; other <= row + reach && other < packed_.rows; ++other) {
        const std::ptrdiff_t shared = taken[other] ? 0 : count_marked(other);
        if (shared > most) std::tie(most, partner) = std::pair(shared, other);
      }
      mark(row, -1);
      taken[partner] = true;
      partner == row ? single.push_back(row) : pairs.push_back({row, partner});
    }
    for (std::size_t i = 0; i < single.size(); i += 2) {
      pairs.push_back({single[i], single[std::min(i + 1, single.size() - 1)]});
    }
    return pairs;
  }

  /// Fixes the order of every sum, for both kernels.
  void put_shared_columns_first(const RowPair& pair) {
    for (const std::uint32_t row : pair) mark(row, 1);
    for (const std::uint32_t row : pair) {
      std::ranges::sort(rows_[row], {}, [&](const SlotEntry& entry) {
        return std::pair(marks_[entry.column] < 2, entry.column);
      });
    }
    shared_ = std::ranges::count_if(
        rows_[pair[0]], [&](const SlotEntry& e) { return e.order == 0 && marks_[e.column] == 2; });
    for (const std::uint32_t row : pair) mark(row, -1);
  }

  [[nodiscard]] std::array<Code, 2> lists(const RowPair& pair, std::uint32_t order,
                                          std::uint32_t input_order) const {
    std::array<Code, 2> result;
    for (std::size_t side = 0; side < 2; ++side) {
      for (const SlotEntry& entry : rows_[pair[side]]) {
        if (entry.order != order) continue;
        result[side].insert(result[side].end(),
                            {entry.slot, entry.column * packed_.orders + input_order});
      }
    }
    return result;
  }

  /// In the product dL takes order 0 to its own order, and in the transposed product back.
  void append_pair(const RowPair& pair, PackedGenerator::Block& block) const {
    Code& code = block.code;
    for (const std::uint32_t row : pair) code.push_back(row * packed_.orders + block.first_order);
    std::array<Code, 2> plain = lists(pair, 0, block.first_order);
    code.push_back(shared_);
    for (std::ptrdiff_t word = 0; word < 2 * shared_; word += 2) {
      for (const std::uint32_t index : {plain[0][word], plain[1][word], plain[0][word + 1]}) {
        code.push_back(PackedGenerator::kListScale * index);
      }
    }
    for (Code& list : plain) list.erase(list.begin(), list.begin() + 2 * shared_);
    append_side_by_side(plain, code);
    for (std::uint32_t target = 0; target < block.orders; ++target) {
      const std::size_t count_at = code.size();
      code.push_back(0);
      for (std::uint32_t order = 1; order < packed_.orders; ++order) {
        if (block.first_order + target != (transposed_ ? 0 : order)) continue;
        const std::array<Code, 2> slopes = lists(pair, order, transposed_ ? order : 0);
        if (slopes[0].empty() && slopes[1].empty()) continue;
        append_side_by_side(slopes, code);
        ++code[count_at];
      }
    }
  }

  const PackedGenerator& packed_;
  bool transposed_;
  std::vector<RowEntries> rows_;
  std::vector<int> marks_;
  /// The columns of L that the present pair shares.
  std::ptrdiff_t shared_ = 0;
};

}  // namespace

void compile_products(std::vector<SlotEntry> entries, PackedGenerator& packed) {
  // Beyond this the sparse kernel is quicker, as it reads fewer bytes.
  constexpr std::size_t kMostJetEntries = 1 << 20;
  const bool has_jet = packed.orders > 1 && packed.orders <= PackedGenerator::kMaxBlockOrders &&
                       entries.size() <= kMostJetEntries;
  packed.product = ProductCompiler(entries, packed, false).compile(has_jet);
  for (SlotEntry& entry : entries) std::swap(entry.row, entry.column);
  packed.transposed_product = ProductCompiler(entries, packed, true).compile(has_jet);
}

}  // namespace qestim::detail
