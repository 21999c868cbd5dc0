#include "core/kernels/jet_code.hpp"

#include <algorithm>

namespace qestim::detail {

JetCompiler::JetCompiler(const PackedGenerator& packed) : packed_(packed) { jet_slot_of({}); }

// The parts are in rising order of term, as a slot's are, so each lane has its slot's very bits.
std::uint32_t JetCompiler::jet_slot_of(const Slots& slots) {
  const auto [known, is_new] = jet_slots_.emplace(slots, jet_slots_.size());
  if (!is_new) return known->second;
  std::map<std::uint32_t, Constants<PackedGenerator::kJetLanes>> by_term;
  for (std::size_t lane = 0; lane < slots.size(); ++lane) {
    const std::uint32_t slot = slots[lane];
    if (slot == PackedGenerator::kZero) continue;
    for (std::uint32_t i = packed_.slot_ends[slot - 1]; i < packed_.slot_ends[slot]; ++i) {
      const PackedGenerator::SlotPart& part = packed_.slot_parts[i];
      by_term[part.term].set(lane, part.coefficient.as<double>()[0]);
    }
  }
  for (const auto& [term, coefficients] : by_term) {
    product_.part_terms.push_back(term);
    product_.part_coefficients.push_back(coefficients);
  }
  product_.slot_ends.push_back(product_.part_terms.size());
  return known->second;
}

void JetCompiler::add_pair(const std::array<std::uint32_t, 2>& rows,
                           std::array<std::span<const SlotEntry>, 2> entries, std::size_t shared) {
  Pair& pair = pairs_.emplace_back(Pair{rows, {}});
  while (!entries[0].empty() || !entries[1].empty()) {
    Entry entry;
    Slots slots{};
    for (std::size_t side = 0; side < 2; ++side) {
      std::span<const SlotEntry>& row = entries[side];
      if (!row.empty()) entry.columns[side] = row[0].column;
      for (; !row.empty() && row[0].column == entry.columns[side]; row = row.subspan(1)) {
        slots[side * PackedGenerator::kMaxBlockOrders + row[0].order] = row[0].slot;
      }
    }
    entry.jet_slot = jet_slot_of(slots);
    pair.lists[pair.lists[0].size() < shared ? 0 : 1].push_back(entry);
  }
}

PackedGenerator::JetProduct JetCompiler::finish() && {
  constexpr std::uint32_t kUnused = PackedGenerator::JetProduct::kUnused;
  constexpr std::size_t kAtOnce = PackedGenerator::kJetPairs;
  // Pairs that are summed at once are padded to one length.
  std::ranges::stable_sort(pairs_, {}, [](const Pair& pair) {
    return std::pair(pair.lists[0].size(), pair.lists[1].size());
  });
  while (pairs_.size() % kAtOnce != 0) pairs_.push_back({{kUnused, kUnused}, {}});

  std::vector<std::uint32_t> position(packed_.rows);
  for (std::uint32_t at = 0; at < 2 * pairs_.size(); ++at) {
    const std::uint32_t row = pairs_[at / 2].rows[at % 2];
    if (row != kUnused) position[row] = at;
    for (std::uint32_t order = 0; order < PackedGenerator::kMaxBlockOrders; ++order) {
      const bool is_used = row != kUnused && order < packed_.orders;
      product_.places.push_back(is_used ? row * packed_.orders + order : kUnused);
    }
  }
  const auto append_list = [&](std::span<const Pair> pairs, std::size_t kind) {
    std::size_t length = 0;
    for (const Pair& pair : pairs) length = std::max(length, pair.lists[kind].size());
    product_.code.push_back(length);
    for (std::size_t i = 0; i < length * kAtOnce; ++i) {
      const std::vector<Entry>& list = pairs[i % kAtOnce].lists[kind];
      const Entry entry = i / kAtOnce < list.size() ? list[i / kAtOnce] : Entry{};
      product_.code.push_back(PackedGenerator::kListScale * entry.jet_slot);
      for (std::size_t side = 0; side <= kind; ++side) {
        product_.code.push_back(PackedGenerator::kListScale * position[entry.columns[side]]);
      }
    }
  };
  for (std::size_t first = 0; first < pairs_.size(); first += kAtOnce) {
    for (const std::size_t kind : {0, 1}) append_list({&pairs_[first], kAtOnce}, kind);
  }
  return std::move(product_);
}

}  // namespace qestim::detail
