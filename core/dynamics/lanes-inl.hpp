// Included once for each instruction set, so it has Highway's guard in place of the usual one.
#if defined(QESTIM_LANES_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef QESTIM_LANES_INL
#undef QESTIM_LANES_INL
#else
#define QESTIM_LANES_INL
#endif

#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace qestim::detail::HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;

/// A few vectors that act as one wide number.
template <class Tag, std::size_t kVectors>
struct Pack {
  static constexpr std::size_t kVectorLanes = hn::MaxLanes(Tag());
  static constexpr std::size_t kLanes = kVectors * kVectorLanes;

  hn::Vec<Tag> parts[kVectors];

  static HWY_INLINE Pack all(double value) {
    Pack pack;
    for (auto& part : pack.parts) part = hn::Set(Tag(), value);
    return pack;
  }

  /// Lane group `index` of `array`.
  static HWY_INLINE Pack load(const double* array, std::size_t index) {
    Pack pack;
    for (std::size_t v = 0; v < kVectors; ++v) {
      pack.parts[v] = hn::LoadU(Tag(), array + index * kLanes + v * kVectorLanes);
    }
    return pack;
  }

  HWY_INLINE void store(double* array, std::size_t index) const {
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

  [[nodiscard]] HWY_INLINE Pack times(const Pack& other) const {
    Pack pack;
    for (std::size_t v = 0; v < kVectors; ++v) pack.parts[v] = hn::Mul(parts[v], other.parts[v]);
    return pack;
  }

  /// `value` in the lanes that exceed `limit`, zero in the others.
  [[nodiscard]] HWY_INLINE Pack where_above(double limit, double value) const {
    Pack pack;
    for (std::size_t v = 0; v < kVectors; ++v) {
      pack.parts[v] =
          hn::IfThenElseZero(hn::Gt(parts[v], hn::Set(Tag(), limit)), hn::Set(Tag(), value));
    }
    return pack;
  }
};

/// Four numbers, whatever the width of a vector.
using QuadTag = hn::CappedTag<double, 4>;
using Quad = Pack<QuadTag, 4 / hn::MaxLanes(QuadTag())>;

}  // namespace qestim::detail::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
