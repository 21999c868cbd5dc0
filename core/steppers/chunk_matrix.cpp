#include "core/steppers/chunk_matrix.hpp"

#include <algorithm>
#include <string>
#include <tuple>
#include <unordered_map>

#include "core/numerics/progress.hpp"

namespace qestim::detail {

class ChunkMatrix::Builder {
 public:
  explicit Builder(ChunkMatrix& matrix) : matrix_(matrix) {}

  [[nodiscard]] std::uint32_t slot_end() const { return slot_end_; }

  /// Appends the list of the chunk that starts at `row` of the terms' matrices. For now columns
  /// count through the whole state, from one chunk before it.
  void add_list(const std::vector<RealSparseMatrix>& terms, Index row) {
    found_.clear();
    for (std::uint32_t term = 0; term < terms.size(); ++term) {
      for (Index lane = 0; lane < std::min(kChunk, terms[term].rows() - row); ++lane) {
        for (RealSparseMatrix::InnerIterator entry(terms[term], row + lane); entry; ++entry) {
          found_.push_back({static_cast<std::uint32_t>(kChunk + entry.col() - lane), term,
                            static_cast<std::uint32_t>(lane), entry.value()});
        }
      }
    }
    std::ranges::sort(found_, {},
                      [](const Found& f) { return (std::uint64_t{f.column} << 32U) + f.term; });
    const std::size_t length_at = matrix_.code_.size();
    matrix_.code_.push_back(0);
    for (auto next = found_.begin(); next != found_.end();) {
      const std::uint32_t column = next->column;
      parts_.clear();
      for (; next != found_.end() && next->column == column; ++next) {
        if (parts_.empty() || parts_.back().term != next->term)
          parts_.push_back({{}, next->term, 0});
        parts_.back().values[next->lane] = next->value;
      }
      ++matrix_.code_[length_at];
      matrix_.code_.push_back(slot_of_parts());
      matrix_.code_.push_back(column);
    }
  }

 private:
  struct Found {
    std::uint32_t column;
    std::uint32_t term;
    std::uint32_t lane;
    double value;
  };

  std::uint32_t slot_of_parts() {
    // Forgetting bounds the table, and keeps the slots of neighbouring rows near each other.
    constexpr std::size_t kMostRemembered = 1 << 17;
    key_.assign(reinterpret_cast<const char*>(parts_.data()), parts_.size() * sizeof(Part));
    if (const auto known = slots_.find(key_); known != slots_.end()) return known->second;
    if (slots_.size() == kMostRemembered) slots_.clear();
    slots_.emplace(key_, slot_end_);
    for (const Part& part : parts_) matrix_.parts_.push_back({part.values, part.term, slot_end_});
    slot_end_ += kChunk;
    return slot_end_ - kChunk;
  }

  ChunkMatrix& matrix_;
  std::vector<Found> found_;
  std::vector<Part> parts_;
  std::string key_;
  std::unordered_map<std::string, std::uint32_t> slots_;
  std::uint32_t slot_end_ = 0;
};

ChunkMatrix::ChunkMatrix(const std::vector<Generator::Term>& terms, const Layout& layout,
                         Index first, Index last, bool transposed)
    : terms_(std::ssize(terms)), transposed_(transposed) {
  constexpr Index kRowsAtOnce = 256 * kChunk;
  chunks_.orders = 1 + layout.unknowns;
  std::vector<std::vector<Superoperator>> maps(chunks_.orders);
  for (Index order = 0; order < chunks_.orders; ++order) {
    for (const Generator::Term& term : terms) {
      maps[order].push_back(transposed ? detail::transposed(term.jet[order]) : term.jet[order]);
    }
  }
  Builder builder(*this);
  for (Index begin = first; begin < last; begin += kRowsAtOnce) {
    Progress::stay();
    const Index end = std::min(last, begin + kRowsAtOnce);
    std::vector<std::vector<RealSparseMatrix>> rows(chunks_.orders);
    for (Index order = 0; order < chunks_.orders; ++order) {
      for (const Superoperator& map : maps[order]) {
        rows[order].push_back(real_rows(map, layout, begin, end));
      }
    }
    for (Index row = 0; row < end - begin; row += kChunk) {
      for (const auto& matrices : rows) builder.add_list(matrices, row);
    }
    // Room for the rest at the pace so far, as growing would hold the code twice.
    const double expected = double(code_.size()) * double(last - first) / double(end - first);
    if (expected > double(code_.capacity())) code_.reserve(std::size_t(1.1 * expected));
  }
  values_.resize(builder.slot_end());
  const auto chunks_in = [](Index rows) { return (rows + kChunk - 1) / kChunk; };
  localise(chunks_in(first), chunks_in(last), chunks_in(layout.size()));
}

void ChunkMatrix::localise(Index first_chunk, Index last_chunk, Index total) {
  const auto for_each_column = [this](const auto& visit) {
    for (std::size_t at = 0; at < code_.size();) {
      for (std::uint32_t left = code_[at++]; left > 0; --left, at += 2) visit(code_[at + 1]);
    }
  };
  // Both count from the chunk before the state.
  std::vector<bool> needed(total + 2);
  std::vector<std::uint32_t> place(total + 2);
  for_each_column([&](std::uint32_t column) {
    needed[column / kChunk] = needed[(column + kChunk - 1) / kChunk] = true;
  });
  for (Index chunk = -1; chunk <= total; ++chunk) {
    place[chunk + 1] = chunks_.held.size();
    const bool owned = chunk >= first_chunk && chunk < last_chunk;
    if (owned || needed[chunk + 1]) chunks_.held.push_back(chunk);
  }
  chunks_.first_owned = place[first_chunk + 1];
  chunks_.owned = last_chunk - first_chunk;
  for_each_column(
      [&](std::uint32_t& column) { column = place[column / kChunk] * kChunk + column % kChunk; });
}

ChunkView ChunkMatrix::view() const {
  return {code_.data(),
          values_.data(),
          static_cast<std::size_t>(chunks_.owned),
          static_cast<std::size_t>(chunks_.orders),
          static_cast<std::size_t>(chunks_.first_owned * kChunk),
          static_cast<std::size_t>(chunks_.stride()),
          transposed_};
}

void ChunkMatrix::set_coefficients(const RealVector& coefficients) {
  if (coefficients_.size() > 0 && coefficients == coefficients_) return;
  coefficients_ = coefficients;
  std::ranges::fill(values_, 0.0);
  for (const Part& part : parts_) {
    Eigen::Array4d::Map(&values_[part.slot]) +=
        coefficients[part.term] * Eigen::Array4d::Map(part.values.data());
  }
}

RealVector ChunkMatrix::by_coefficients(const std::vector<double>& by_slots) const {
  RealVector sums = RealVector::Zero(terms_);
  for (const Part& part : parts_) {
    for (Index lane = 0; lane < kChunk; ++lane) {
      sums[part.term] += part.values[lane] * by_slots[part.slot + lane];
    }
  }
  return sums;
}

}  // namespace qestim::detail
