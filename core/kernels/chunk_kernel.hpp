#pragma once

#include <array>
#include <cstddef>
#include <cstdint>

// The hot loops for one large state: four neighbouring rows in the lanes of a vector.

namespace qestim::detail {

/// What the kernels read of a ChunkMatrix.
struct ChunkView {
  const std::uint32_t* code;
  const double* slot_values;
  std::size_t chunks;
  std::size_t orders;
  /// The place of the first own coordinate in a vector, and the distance between its orders.
  std::size_t offset;
  std::size_t stride;
  bool transposed;
};

/// out = weights[0] A in + weights[1] in + weights[2] older + weights[3] base, on the own
/// coordinates. `out` may be `older` or `base`.
struct Recurrence {
  std::array<double, 4> weights;
  const double* in;
  const double* older;
  const double* base;
  double* out;
};

void chunk_recur(const ChunkView& matrix, const Recurrence& step);

/// Adds the derivative of left' A right by each slot's values, for A not transposed. `left` points
/// to the first own coordinate, with its orders `left_stride` apart.
void chunk_contract(const ChunkView& matrix, const double* left, std::size_t left_stride,
                    const double* right, double* by_slots);

}  // namespace qestim::detail
