#include "core/kernels/adaptive_kernel.hpp"

#include <algorithm>
#include <array>
#include <limits>
#include <numbers>

#include "core/kernels/targets.hpp"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "core/kernels/adaptive_kernel.cpp"
#include <hwy/foreach_target.h>
// After foreach_target.h, which includes this file once for each instruction set.
#include <hwy/contrib/math/math-inl.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace qestim::detail::HWY_NAMESPACE {

void entropy_terms_of_vector(double* values) {
  namespace hn = hwy::HWY_NAMESPACE;
  const hn::ScalableTag<double> tag;
  const auto p = hn::Max(hn::LoadU(tag, values), hn::Zero(tag));
  const auto logarithm = hn::Log(tag, hn::Max(p, hn::Set(tag, std::numeric_limits<double>::min())));
  hn::StoreU(hn::Mul(hn::Mul(p, hn::Set(tag, -std::numbers::log2e)), logarithm), tag, values);
}

void entropy_terms(double* values, std::size_t count) {
  constexpr std::size_t lanes =
      hwy::HWY_NAMESPACE::MaxLanes(hwy::HWY_NAMESPACE::ScalableTag<double>());
  const std::size_t whole = count - count % lanes;
  for (std::size_t i = 0; i < whole; i += lanes) entropy_terms_of_vector(values + i);
  if (whole == count) return;
  std::array<double, lanes> rest{};
  std::copy(values + whole, values + count, rest.begin());
  entropy_terms_of_vector(rest.data());
  std::copy_n(rest.begin(), count - whole, values + whole);
}

double weighted_terms(const double* masses, const double* terms, std::size_t count) {
  namespace hn = hwy::HWY_NAMESPACE;
  const hn::ScalableTag<double> tag;
  const std::size_t lanes = hn::Lanes(tag);
  auto even = hn::Zero(tag);
  auto odd = hn::Zero(tag);
  std::size_t i = 0;
  for (; i + 2 * lanes <= count; i += 2 * lanes) {
    even = hn::MulAdd(hn::LoadU(tag, masses + i), hn::LoadU(tag, terms + i), even);
    odd = hn::MulAdd(hn::LoadU(tag, masses + i + lanes), hn::LoadU(tag, terms + i + lanes), odd);
  }
  double rest = 0;
  for (; i < count; ++i) rest += masses[i] * terms[i];
  return rest + hn::GetLane(hn::SumOfLanes(tag, hn::Add(even, odd)));
}

}  // namespace qestim::detail::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace qestim::detail {

HWY_EXPORT(entropy_terms);
HWY_EXPORT(weighted_terms);

double expectation(std::span<const double> masses, const double* terms) {
  return HWY_DYNAMIC_DISPATCH(weighted_terms)(masses.data(), terms, masses.size());
}

void to_entropy_terms(std::span<double> probabilities) {
  HWY_DYNAMIC_DISPATCH(entropy_terms)(probabilities.data(), probabilities.size());
}

}  // namespace qestim::detail
#endif
