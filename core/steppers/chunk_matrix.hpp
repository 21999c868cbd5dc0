#pragma once

#include "core/generator/generator.hpp"
#include "core/generator/partition.hpp"
#include "core/kernels/chunk_kernel.hpp"

namespace qestim::detail {

/// One process's rows of the block generator [[L, 0], [dL, L]], or of its transpose.
///
/// An entry is a stretch of a diagonal: four values for the rows of a chunk, which multiply four
/// neighbouring coordinates. Entries that are the same combination of the terms share a slot, as
/// most do in a Liouvillian, so a product reads a fraction of the bytes of a compressed-row matrix.
/// New coefficients change the slots' values and nothing else.
class ChunkMatrix {
 public:
  /// Builds rows `first` to `last` - 1, a few at a time. `first` starts a chunk.
  ChunkMatrix(const std::vector<Generator::Term>& terms, const Layout& layout, Index first,
              Index last, bool transposed);

  [[nodiscard]] const HeldChunks& chunks() const { return chunks_; }
  [[nodiscard]] ChunkView view() const;
  /// The length of an array with a number for each of the slots' values.
  [[nodiscard]] std::size_t slot_size() const { return values_.size(); }

  void set_coefficients(const RealVector& coefficients);
  /// Turns a derivative by the slots' values into that by the coefficients.
  [[nodiscard]] RealVector by_coefficients(const std::vector<double>& by_slots) const;

 private:
  class Builder;

  void localise(Index first_chunk, Index last_chunk, Index chunks);

  struct Part {
    std::array<double, kChunk> values;
    std::uint32_t term;
    std::uint32_t slot;
  };

  Index terms_;
  bool transposed_;
  HeldChunks chunks_;
  /// Per chunk a list for L and one for each dL: its length, then for each entry the places of its
  /// values and of its first coordinate.
  std::vector<std::uint32_t> code_;
  std::vector<Part> parts_;
  std::vector<double> values_;
  RealVector coefficients_;
};

}  // namespace qestim::detail
