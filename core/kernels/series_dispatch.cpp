#include <algorithm>

#include "core/kernels/series_kernel.hpp"

namespace qestim::detail {
namespace {

bool takes_jet_kernel(const SeriesSteps& steps) {
  return steps.lanes == 1 && !steps.packed->product.jet_code.empty();
}

/// The slots, two partial sums, and for a gradient a state of zeros and the powers.
std::size_t sparse_scratch_size(const PackedGenerator& packed, std::size_t lanes,
                                bool with_gradient) {
  return lanes * (packed.slot_ends.size() +
                  packed.state_size() * (2 + (with_gradient ? 1 + kMaxSeriesTerms : 0)));
}

void copy_to_lane(const double* source, std::size_t size, std::size_t lanes, double* lane) {
  for (std::size_t i = 0; i < size; ++i) lane[i * lanes] = source[i];
}

/// The jet kernel hands on every partial sum. Otherwise they are computed again from the first.
std::size_t kept_costates(const PackedGenerator& packed) {
  return packed.product.jet_code.empty() ? 1 : kMaxSeriesTerms;
}

/// Only the costate of a lone run must go back step by step. Once it is known, the steps'
/// sensitivities are independent, and take the lanes that runs otherwise would.
void backward_with_steps_in_lanes(const SeriesSteps& steps, double* costate, double* sensitivity) {
  const PackedGenerator& packed = *steps.packed;
  const std::size_t lanes = vector_lanes();
  const std::size_t size = packed.state_size();
  const std::size_t drive_size = packed.terms + 1;
  const std::size_t controlled = packed.controlled.size();
  double* states = steps.scratch;
  double* costates = states + size * lanes;
  double* drives = costates + kept_costates(packed) * size * lanes;
  double* found = drives + drive_size * lanes;
  double* scratch = found + controlled * lanes;
  std::fill(states, found, 0.0);
  for (std::size_t step = steps.count; step > 0;) {
    const std::size_t count = std::min(step, lanes);
    for (std::size_t lane = count; lane-- > 0;) {
      --step;
      const double* drive = steps.drive + step * drive_size;
      copy_to_lane(steps.history + step * size, size, lanes, states + lane);
      copy_to_lane(drive, drive_size, lanes, drives + lane);
      const SeriesSteps one{&packed, steps.table, 1, 1, drive, nullptr, scratch};
      if (takes_jet_kernel(steps)) {
        jet_backward(one, costate, costates + lane);
      } else {
        copy_to_lane(costate, size, lanes, costates + lane);
        sparse_backward(one, costate, nullptr);
      }
    }
    const SeriesSteps together{&packed, steps.table, lanes, 1, drives, states, scratch};
    if (takes_jet_kernel(steps)) {
      sparse_contract(together, costates, found);
    } else {
      sparse_backward(together, costates, found);
    }
    for (std::size_t i = 0; i < count * controlled; ++i) {
      sensitivity[step * controlled + i] = found[i % controlled * lanes + i / controlled];
    }
  }
}

}  // namespace

std::size_t series_scratch_size(const PackedGenerator& packed, std::size_t lanes,
                                bool with_gradient) {
  if (packed.keeps_trace) return (2 * packed.terms + 1) * kBlochVectors * vector_lanes();
  if (lanes > 1) return sparse_scratch_size(packed, lanes, with_gradient);
  const std::size_t jet =
      PackedGenerator::kMaxBlockOrders * (3 * packed.rows + packed.jet_slots.size());
  const std::size_t lone = jet + sparse_scratch_size(packed, 1, with_gradient);
  if (!with_gradient) return lone;
  const std::size_t gathered =
      (1 + kept_costates(packed)) * packed.state_size() + 2 * packed.terms + 1;
  return vector_lanes() * gathered +
         std::max(lone, sparse_scratch_size(packed, vector_lanes(), true));
}

void series_forward(const SeriesSteps& steps, double* state) {
  if (steps.packed->keeps_trace) return bloch_forward(steps, state);
  if (steps.packed->is_qubit()) return qubit_forward(steps, state);
  if (takes_jet_kernel(steps)) return jet_forward(steps, state);
  sparse_forward(steps, state);
}

void series_backward(const SeriesSteps& steps, double* costate, double* sensitivity) {
  if (steps.packed->keeps_trace) return bloch_backward(steps, costate, sensitivity);
  if (steps.packed->is_qubit()) return qubit_backward(steps, costate, sensitivity);
  if (steps.lanes == 1 && sensitivity != nullptr && vector_lanes() > 1) {
    return backward_with_steps_in_lanes(steps, costate, sensitivity);
  }
  if (takes_jet_kernel(steps) && sensitivity == nullptr)
    return jet_backward(steps, costate, nullptr);
  sparse_backward(steps, costate, sensitivity);
}

}  // namespace qestim::detail
