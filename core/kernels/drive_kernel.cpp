#include "core/kernels/drive_kernel.hpp"

#include "core/kernels/targets.hpp"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "core/kernels/drive_kernel.cpp"
#include <hwy/foreach_target.h>

#include "core/kernels/lanes-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace qestim::detail::HWY_NAMESPACE {

template <class Real>
void gather(std::span<const ScaledNumbers> lanes, std::size_t count, Real* amplitudes) {
  using Tag = hn::ScalableTag<double>;
  constexpr std::size_t kSide = hn::MaxLanes(Tag());
  const hn::Rebind<Real, Tag> narrow;
  const std::size_t width = lanes.size();
  const std::size_t in_squares = width < kSide ? 0 : count - count % kSide;
  for (std::size_t lane = 0; lane < width; lane += kSide) {
    for (std::size_t at = 0; at < in_squares; at += kSide) {
      hn::Vec<Tag> square[kSide];
      for (std::size_t i = 0; i < kSide; ++i) {
        const auto [first, scale] = lanes[lane + i];
        square[i] = hn::Mul(hn::Set(Tag(), scale), hn::LoadU(Tag(), first + at));
        // For the next call: these are more streams than the processor follows by itself.
        __builtin_prefetch(first + at + count);
      }
      transpose(Tag(), square);
      for (std::size_t i = 0; i < kSide; ++i) {
        Real* const target = amplitudes + (at + i) * width + lane;
        if constexpr (std::is_same_v<Real, double>) {
          hn::StoreU(square[i], narrow, target);
        } else {
          hn::StoreU(hn::DemoteTo(narrow, square[i]), narrow, target);
        }
      }
    }
  }
  for (std::size_t lane = 0; lane < width; ++lane) {
    const auto [first, scale] = lanes[lane];
    for (std::size_t at = in_squares; at < count; ++at)
      amplitudes[at * width + lane] = Real(scale * first[at]);
  }
}

template <class P, class Real>
Real weigh_in(const SeriesSteps<Real>& steps, const DriveTerm<Real>* terms,
              const std::ptrdiff_t* segments, Real* drive) {
  const std::span<const PackedGenerator::Term> list = steps.packed->term_list;
  const std::ptrdiff_t first_segment = segments[0];
  P largest = P::all(0);
  for (std::size_t step = 0, count = steps.count; step < count; ++step, drive += P::kLanes) {
    const std::size_t segment = segments[step] - first_segment;
    const DriveTerm<Real>* own = terms;
    P norm = P::all(0);
    for (const PackedGenerator::Term& term : list) {
      const auto& [weights, stride, amplitudes] = *own++;
      const P coefficient = P::all(Real(weights.scale * weights.first[step * stride]))
                                .times(P::load(amplitudes, term.is_controlled ? segment : 0));
      coefficient.store(drive, 0);
      drive += P::kLanes;
      norm.add(coefficient.modulus().times(P::all(term.norm.as<Real>()[0])));
    }
    norm.store(drive, 0);
    largest.raise_to(norm);
  }
  return largest.largest();
}

template <class Real>
Real weigh(const SeriesSteps<Real>& steps, const DriveTerm<Real>* terms,
           const std::ptrdiff_t* segments, Real* drive) {
  if (steps.lanes == 1) return weigh_in<OneLane<Real>>(steps, terms, segments, drive);
  return weigh_in<AllLanes<Real>>(steps, terms, segments, drive);
}

std::tuple<DriveRoutines<double>, DriveRoutines<float>> both_drive_routines() {
  return {{gather<double>, weigh<double>, AllLanes<double>::kLanes},
          {gather<float>, weigh<float>, AllLanes<float>::kLanes}};
}

}  // namespace qestim::detail::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace qestim::detail {

HWY_EXPORT(both_drive_routines);

template <class Real>
DriveRoutines<Real> drive_routines() {
  return std::get<DriveRoutines<Real>>(HWY_DYNAMIC_DISPATCH(both_drive_routines)());
}

template <class Real>
std::size_t vector_lanes() {
  return drive_routines<Real>().lanes;
}

template DriveRoutines<double> drive_routines();
template DriveRoutines<float> drive_routines();
template std::size_t vector_lanes<double>();
template std::size_t vector_lanes<float>();

}  // namespace qestim::detail
#endif
