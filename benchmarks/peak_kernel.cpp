#include "benchmarks/peak_kernel.hpp"

#include <benchmark/benchmark.h>

#include "core/kernels/targets.hpp"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "benchmarks/peak_kernel.cpp"
#include <hwy/foreach_target.h>

#include "core/kernels/lanes-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace qestim::detail::HWY_NAMESPACE {

double multiply_add(double factor) {
  // More independent sums than any processor has multiply-adds in flight.
  using Sums = Pack<hn::ScalableTag<double>, 12>;
  constexpr int kRounds = 100000;
  double numbers[Sums::kLanes];
  for (std::size_t i = 0; i < Sums::kLanes; ++i) numbers[i] = factor * static_cast<double>(i);
  Sums sums = Sums::load(numbers, 0);
  const Sums factors = Sums::all(factor);
  for (int round = 0; round < kRounds; ++round) sums.add_product(factors, factors);
  sums.store(numbers, 0);
  benchmark::DoNotOptimize(numbers);
  return static_cast<double>(kRounds) * Sums::kLanes;
}

}  // namespace qestim::detail::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace qestim::detail {

HWY_EXPORT(multiply_add);

double run_multiply_adds() { return HWY_DYNAMIC_DISPATCH(multiply_add)(1e-3); }

bool hold_kernels_to_avx2() {
  if ((hwy::SupportedTargets() & HWY_AVX2) == 0) return false;
  hwy::SetSupportedTargetsForTest(HWY_AVX2);
  return true;
}

}  // namespace qestim::detail
#endif
