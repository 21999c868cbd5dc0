// Included once for each instruction set, so it has Highway's guard in place of the usual one.
#if defined(QESTIM_LANES_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef QESTIM_LANES_INL
#undef QESTIM_LANES_INL
#else
#define QESTIM_LANES_INL
#endif

#include <hwy/highway.h>

#include <algorithm>

#include "core/kernels/packed_generator.hpp"

HWY_BEFORE_NAMESPACE();
namespace qestim::detail::HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;

/// A few vectors that act as one wide number.
template <class Tag, std::size_t kVectors>
struct Pack {
  using Real = hn::TFromD<Tag>;
  static constexpr std::size_t kVectorLanes = hn::MaxLanes(Tag());
  static constexpr std::size_t kLanes = kVectors * kVectorLanes;

  hn::Vec<Tag> parts[kVectors];

  static HWY_INLINE Pack all(Real value) {
    Pack pack;
    for (auto& part : pack.parts) part = hn::Set(Tag(), value);
    return pack;
  }

  /// Lane group `index` of `array`.
  static HWY_INLINE Pack load(const Real* array, std::size_t index) {
    Pack pack;
    for (std::size_t v = 0; v < kVectors; ++v) {
      pack.parts[v] = hn::LoadU(Tag(), array + index * kLanes + v * kVectorLanes);
    }
    return pack;
  }

  /// The lane group that a word of a product's list names.
  static HWY_INLINE const Real* listed(const Real* array, std::size_t word) {
    constexpr std::size_t kBytes = kLanes * sizeof(Real);
    constexpr std::size_t kScale = PackedGenerator::kListScale;
    const std::size_t offset = kBytes < kScale ? word * kBytes / kScale : word * (kBytes / kScale);
    return reinterpret_cast<const Real*>(reinterpret_cast<const char*>(array) + offset);
  }

  /// Stops GCC from reading a loaded value from memory again at each use.
  HWY_INLINE void keep_in_registers() {
#if HWY_ARCH_X86 && HWY_TARGET <= HWY_AVX2
    for (auto& part : parts) asm("" : "+v"(part.raw));
#endif
  }

  HWY_INLINE void store(Real* array, std::size_t index) const {
    for (std::size_t v = 0; v < kVectors; ++v) {
      hn::StoreU(parts[v], Tag(), array + index * kLanes + v * kVectorLanes);
    }
  }

  /// Fused wherever the processor can.
  HWY_INLINE void add_product(const Pack& a, const Pack& b) {
    for (std::size_t v = 0; v < kVectors; ++v) {
      parts[v] = hn::MulAdd(a.parts[v], b.parts[v], parts[v]);
    }
  }

  HWY_INLINE void add(const Pack& other) {
    for (std::size_t v = 0; v < kVectors; ++v) parts[v] = hn::Add(parts[v], other.parts[v]);
  }

  HWY_INLINE void subtract_product(const Pack& a, const Pack& b) {
    for (std::size_t v = 0; v < kVectors; ++v) {
      parts[v] = hn::NegMulAdd(a.parts[v], b.parts[v], parts[v]);
    }
  }

  HWY_INLINE void subtract(const Pack& other) {
    for (std::size_t v = 0; v < kVectors; ++v) parts[v] = hn::Sub(parts[v], other.parts[v]);
  }

  [[nodiscard]] HWY_INLINE Pack times(const Pack& other) const {
    Pack pack;
    for (std::size_t v = 0; v < kVectors; ++v) pack.parts[v] = hn::Mul(parts[v], other.parts[v]);
    return pack;
  }

  /// `value` in the lanes that exceed `limit`, zero in the others.
  [[nodiscard]] HWY_INLINE Pack where_above(Real limit, Real value) const {
    Pack pack;
    for (std::size_t v = 0; v < kVectors; ++v) {
      pack.parts[v] =
          hn::IfThenElseZero(hn::Gt(parts[v], hn::Set(Tag(), limit)), hn::Set(Tag(), value));
    }
    return pack;
  }

  [[nodiscard]] HWY_INLINE Pack modulus() const {
    Pack pack;
    for (std::size_t v = 0; v < kVectors; ++v) pack.parts[v] = hn::Abs(parts[v]);
    return pack;
  }

  HWY_INLINE void raise_to(const Pack& other) {
    for (std::size_t v = 0; v < kVectors; ++v) parts[v] = hn::Max(parts[v], other.parts[v]);
  }

  [[nodiscard]] HWY_INLINE Real largest() const {
    auto most = parts[0];
    for (std::size_t v = 1; v < kVectors; ++v) most = hn::Max(most, parts[v]);
    return hn::GetLane(hn::MaxOfLanes(Tag(), most));
  }

  /// Lane i takes lane i XOR kMask, for a mask below four.
  template <std::size_t kMask>
  [[nodiscard]] HWY_INLINE Pack shuffled() const {
    Pack pack;
    for (std::size_t v = 0; v < kVectors; ++v) {
      auto part = parts[v ^ (kMask / kVectorLanes)];
#if HWY_TARGET != HWY_SCALAR
      constexpr std::size_t kWithin = kMask % kVectorLanes;
      if constexpr (kWithin == 2 && kVectorLanes == 4) {
        part = hn::ConcatLowerUpper(Tag(), part, part);
      } else {
        if constexpr (kWithin >= 2) part = hn::Reverse4(Tag(), part);
        if constexpr (kWithin == 1 || kWithin == 2) part = hn::Reverse2(Tag(), part);
      }
#endif
      pack.parts[v] = part;
    }
    return pack;
  }
};

/// So many numbers, whatever the width of a vector.
template <class Real, std::size_t kLanes>
using PackOf =
    Pack<hn::CappedTag<Real, kLanes>, kLanes / hn::MaxLanes(hn::CappedTag<Real, kLanes>())>;

template <class Real>
using OneLane = PackOf<Real, 1>;
template <class Real>
using AllLanes = PackOf<Real, std::max(hn::MaxLanes(hn::ScalableTag<Real>()),
                                       QESTIM_LEAST_VECTOR_BYTES / sizeof(Real))>;

/// Swaps the lanes of a square of vectors with the vectors.
template <class Tag, std::size_t kSide>
HWY_INLINE void transpose([[maybe_unused]] Tag tag,
                          [[maybe_unused]] hn::Vec<Tag> (&square)[kSide]) {
#if HWY_TARGET != HWY_SCALAR
  for (std::size_t done = 1; done < kSide; done *= 2) {
    hn::Vec<Tag> next[kSide];
    for (std::size_t i = 0; i < kSide / 2; ++i) {
      next[i] = hn::ConcatEven(tag, square[2 * i + 1], square[2 * i]);
      next[i + kSide / 2] = hn::ConcatOdd(tag, square[2 * i + 1], square[2 * i]);
    }
    for (std::size_t i = 0; i < kSide; ++i) square[i] = next[i];
  }
#endif
}

/// The value of the slot with these parts, from the coefficients of the terms.
template <class P>
HWY_INLINE P sum_parts(const PackedGenerator::SlotPart* part, const PackedGenerator::SlotPart* end,
                       const typename P::Real* drive) {
  P sum = P::all(0);
  for (; part != end; ++part)
    sum.add_product(P::all(part->coefficient.as<typename P::Real>()[0]),
                    P::load(drive, part->term));
  return sum;
}

template <class P>
HWY_INLINE void fill_slots(const PackedGenerator& packed, const typename P::Real* drive,
                           typename P::Real* slots) {
  const PackedGenerator::SlotPart* parts = packed.slot_parts.data();
  std::size_t first = 0;
  std::size_t slot = 0;
  for (const std::uint32_t end : packed.slot_ends) {
    sum_parts<P>(parts + first, parts + end, drive).store(slots, slot++);
    first = end;
  }
}

}  // namespace qestim::detail::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
