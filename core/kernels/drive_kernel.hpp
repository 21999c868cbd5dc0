#pragma once

#include <span>

#include "core/kernels/series_kernel.hpp"

// The drive of runs that share a schedule: each coefficient is Real(weight) * Real(amplitude).

namespace qestim::detail {

/// Neighbouring numbers, each of which is to be multiplied by `scale`.
struct ScaledNumbers {
  const double* first;
  double scale;
};

template <class Real>
struct DriveTerm {
  /// Those of the steps, `weight_stride` apart.
  ScaledNumbers weights;
  std::size_t weight_stride;
  /// With the lanes innermost: one for each segment if the term is controlled, and else just one.
  const Real* amplitudes;
};

template <class Real>
struct DriveRoutines {
  /// Puts `count` numbers of each source into its lane of `amplitudes`.
  void (*gather)(std::span<const ScaledNumbers> lanes, std::size_t count, Real* amplitudes);
  /// Writes a drive and returns its largest norm. The amplitudes start at the first step's segment.
  Real (*weigh)(const SeriesSteps<Real>& steps, const DriveTerm<Real>* terms,
                const std::ptrdiff_t* segments, Real* drive);
  std::size_t lanes;
};

/// For the best instruction set of this processor.
template <class Real>
[[nodiscard]] DriveRoutines<Real> drive_routines();

}  // namespace qestim::detail
