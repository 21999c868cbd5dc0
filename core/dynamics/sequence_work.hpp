#pragma once

#include "core/dynamics/propagator.hpp"
#include "core/generator/layout.hpp"

namespace qestim::detail {

/// What a sequence and noise with a memory add to the work of one shot, roughly.
struct SequenceWork {
  SequenceWork(const Model& model, const SolverOptions& options, const Layout& layout,
               std::span<const double> pulse, bool with_gradient);

  /// The share of the duration that is walked, where matrices of blocks stand for the rest; and the
  /// waits on that walk.
  double share = 1;
  double waits = 0;
  /// Of the drives, over the whole duration.
  double drive_phase = 0;
  bool has_timed_drives = false;
  /// How often the walk is made: at several depths, and again for a gradient.
  double passes = 1;
  /// Beside the exponentials of the waits: for gates, for planning, and for spectra.
  double multiply_adds = 0;
  double bytes = 0;
  /// In words, to follow the method.
  std::string method;
};

}  // namespace qestim::detail
