#include "core/kernels/chunk_kernel.hpp"

#include "core/kernels/flush_to_zero.hpp"
#include "core/kernels/targets.hpp"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "core/kernels/chunk_kernel.cpp"
#include <hwy/foreach_target.h>

#include "core/kernels/lanes-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace qestim::detail::HWY_NAMESPACE {

using Quad = PackOf<double, 4>;

HWY_INLINE const std::uint32_t* after_list(const std::uint32_t* list) {
  return list + 1 + 2 * std::size_t{list[0]};
}

/// Adds a list's entries times `in`, and returns the next list.
HWY_INLINE const std::uint32_t* add_list(const std::uint32_t* list, const double* slots,
                                         const double* in, Quad& sum) {
  const std::uint32_t* end = after_list(list);
  for (const std::uint32_t* entry = list + 1; entry != end; entry += 2) {
    sum.add_product(Quad::load(slots + entry[0], 0), Quad::load(in + entry[1], 0));
  }
  return end;
}

/// Orders go in pairs, which share the loads of L's entries. `kOrders` is 0 for any number.
template <bool kTransposed, std::size_t kOrders>
HWY_INLINE void recur_chunks(const ChunkView matrix, const Recurrence step) {
  const std::size_t orders = kOrders > 0 ? kOrders : matrix.orders;
  const double* slots = matrix.slot_values;
  const auto finish = [&](const Quad& image, std::size_t at) HWY_ATTR {
    Quad result = Quad::all(step.weights[3]).times(Quad::load(step.base + at, 0));
    result.add_product(Quad::all(step.weights[2]), Quad::load(step.older + at, 0));
    result.add_product(Quad::all(step.weights[1]), Quad::load(step.in + at, 0));
    result.add_product(Quad::all(step.weights[0]), image);
    result.store(step.out + at, 0);
  };
  const std::uint32_t* shared = matrix.code;
  for (std::size_t chunk = 0; chunk < matrix.chunks; ++chunk) {
    const std::uint32_t* const shared_end = after_list(shared);
    const std::uint32_t* list = shared_end;
    for (std::size_t order = 0; order < orders; order += 2) {
      const bool paired = order + 1 < orders;
      const double* first_in = step.in + order * matrix.stride;
      const double* second_in = paired ? first_in + matrix.stride : first_in;
      Quad first = Quad::all(0);
      Quad second = Quad::all(0);
      if constexpr (kTransposed) {
        for (std::size_t source = 1; order == 0 && source < orders; ++source) {
          list = add_list(list, slots, step.in + source * matrix.stride, first);
        }
      } else {
        if (order > 0) list = add_list(list, slots, step.in, first);
        if (paired) list = add_list(list, slots, step.in, second);
      }
      for (const std::uint32_t* entry = shared + 1; entry != shared_end; entry += 2) {
        const Quad values = Quad::load(slots + entry[0], 0);
        first.add_product(values, Quad::load(first_in + entry[1], 0));
        second.add_product(values, Quad::load(second_in + entry[1], 0));
      }
      const std::size_t at = order * matrix.stride + matrix.offset + chunk * Quad::kLanes;
      finish(first, at);
      if (paired) finish(second, at + matrix.stride);
    }
    shared = list;
  }
}

void run_chunk_recur(const ChunkView& matrix, const Recurrence& step) {
  if (matrix.orders == 2) {
    return matrix.transposed ? recur_chunks<true, 2>(matrix, step)
                             : recur_chunks<false, 2>(matrix, step);
  }
  matrix.transposed ? recur_chunks<true, 0>(matrix, step) : recur_chunks<false, 0>(matrix, step);
}

void run_chunk_contract(const ChunkView& matrix, const double* left, std::size_t left_stride,
                        const double* right, double* by_slots) {
  const std::uint32_t* list = matrix.code;
  for (std::size_t chunk = 0; chunk < matrix.chunks; ++chunk, left += Quad::kLanes) {
    for (std::size_t kind = 0; kind < matrix.orders; ++kind) {
      // L joins each order to itself; a derivative of L joins order 0 to its own.
      const std::size_t orders = kind == 0 ? matrix.orders : 1;
      const std::uint32_t* end = after_list(list);
      for (const std::uint32_t* entry = list + 1; entry != end; entry += 2) {
        Quad sum = Quad::load(by_slots + entry[0], 0);
        for (std::size_t order = 0; order < orders; ++order) {
          sum.add_product(Quad::load(left + (kind + order) * left_stride, 0),
                          Quad::load(right + order * matrix.stride + entry[1], 0));
        }
        sum.store(by_slots + entry[0], 0);
      }
      list = end;
    }
  }
}

}  // namespace qestim::detail::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace qestim::detail {

HWY_EXPORT(run_chunk_recur);
HWY_EXPORT(run_chunk_contract);

// The far coherences of a large state fall below 1e-308.
void chunk_recur(const ChunkView& matrix, const Recurrence& step) {
  [[maybe_unused]] const FlushToZero flush;
  HWY_DYNAMIC_DISPATCH(run_chunk_recur)(matrix, step);
}

void chunk_contract(const ChunkView& matrix, const double* left, std::size_t left_stride,
                    const double* right, double* by_slots) {
  [[maybe_unused]] const FlushToZero flush;
  HWY_DYNAMIC_DISPATCH(run_chunk_contract)(matrix, left, left_stride, right, by_slots);
}

}  // namespace qestim::detail
#endif
