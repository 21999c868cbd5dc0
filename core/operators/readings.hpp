#pragma once

#include "core/numerics/types.hpp"

namespace qestim::detail {

/// What a measurement makes of a state. Each table has a row for each outcome; its columns are the
/// probability, and then the derivative of that by each unknown. An observable has one row: its
/// variance, and the derivatives of its mean.
struct Readings {
  RealMatrix values;
  /// A value below its error cannot be told from zero.
  RealMatrix errors;

  /// Work space, which `pull_back` reads again.
  Matrix images;
  RealMatrix sizes;
  /// The values before the readout's confusion, and before its photons are counted.
  RealMatrix unconfused;
  RealMatrix uncounted;
  /// Of an observable.
  double mean = 0;
};

}  // namespace qestim::detail
