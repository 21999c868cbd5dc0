#include "core/kernels/phasor_kernel.hpp"

#include "core/kernels/targets.hpp"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "core/kernels/phasor_kernel.cpp"
#include <hwy/foreach_target.h>
// After foreach_target.h, which includes this file once for each instruction set.
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace qestim::detail::HWY_NAMESPACE {

void turn_pairs(std::size_t count, const double* cosines, const double* sines, double* x,
                double* y) {
  namespace hn = hwy::HWY_NAMESPACE;
  const hn::CappedTag<double, kPhasorLanes> tag;
  for (std::size_t i = 0; i < count; i += hn::Lanes(tag)) {
    const auto cosine = hn::LoadU(tag, cosines + i);
    const auto sine = hn::LoadU(tag, sines + i);
    const auto first = hn::LoadU(tag, x + i);
    const auto second = hn::LoadU(tag, y + i);
    hn::StoreU(hn::MulAdd(second, sine, hn::Mul(first, cosine)), tag, x + i);
    hn::StoreU(hn::NegMulAdd(first, sine, hn::Mul(second, cosine)), tag, y + i);
  }
}

void add_scaled_terms(std::size_t count, double factor, const double* terms, double* sums) {
  namespace hn = hwy::HWY_NAMESPACE;
  const hn::CappedTag<double, kPhasorLanes> tag;
  const auto scale = hn::Set(tag, factor);
  for (std::size_t i = 0; i < count; i += hn::Lanes(tag)) {
    hn::StoreU(hn::MulAdd(scale, hn::LoadU(tag, terms + i), hn::LoadU(tag, sums + i)), tag,
               sums + i);
  }
}

}  // namespace qestim::detail::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace qestim::detail {

HWY_EXPORT(turn_pairs);
HWY_EXPORT(add_scaled_terms);

void turn_phasors(std::size_t count, const double* cosines, const double* sines, double* x,
                  double* y) {
  HWY_DYNAMIC_DISPATCH(turn_pairs)(count, cosines, sines, x, y);
}

void add_multiple(std::size_t count, double factor, const double* terms, double* sums) {
  HWY_DYNAMIC_DISPATCH(add_scaled_terms)(count, factor, terms, sums);
}

}  // namespace qestim::detail
#endif
